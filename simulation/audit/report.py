"""An audit's result, for people and as JSON."""

from collections.abc import Iterator

from aggregator.mechanism import Report
from protocol.money import to_decimal
from simulation.audit.search import Audit, Finding, Tally
from simulation.scenario_file import report_entry, scenario_document


def audit_line(mechanism: str, audit: Audit, with_markets: bool) -> dict[str, object]:
    def tally(each: Tally) -> dict[str, object]:
        best = each.best and _finding(each.best, with_markets)
        return {"tries": each.tries, "profitable": each.profitable, "best": best}

    return {
        "mechanism": mechanism,
        **tally(audit.plain),
        "under_curtailment": tally(audit.curtailed),
    }


def _finding(finding: Finding, with_market: bool) -> dict[str, object]:
    lie = finding.lie
    return {
        "gain": to_decimal(finding.gain),
        "kinds": lie.kinds,
        "truth": report_entry(lie.truth),
        "told": [report_entry(each) for each in lie.told],
        "yesterday": lie.yesterday and report_entry(lie.yesterday),
        **({"scenario": scenario_document(finding.scenario)} if with_market else {}),
    }


def audit_text(audit: Audit) -> Iterator[str]:
    yield from _tally("Without curtailment", audit.plain)
    if audit.curtailed.tries:
        yield from _tally("Under curtailment, where nothing is guaranteed", audit.curtailed)


def _tally(heading: str, tally: Tally) -> Iterator[str]:
    if tally.best is None:
        yield f"{heading}: no profitable lie in {tally.tries:,} tries."
        return
    lie = tally.best.lie
    yield f"{heading}: {tally.profitable:,} of {tally.tries:,} lies paid."
    yield f"  The best gains {to_decimal(tally.best.gain):f} by {' and '.join(lie.kinds)}."
    yield f"  True:      {_describe(lie.truth)}"
    yield from (f"  Reported:  {_describe(each)}" for each in lie.told)
    if lie.yesterday:
        yield f"  Earlier:   {_describe(lie.yesterday)}"


def _describe(report: Report) -> str:
    values = ", ".join(f"{to_decimal(value):f}" for value in report.values)
    slots = f"slots {report.arrival} to {report.departure}"
    return f"{report.id}, {slots}, rate {report.rate}, values [{values}]"
