"""`fairplug-sim run`, apart from the other commands: their imports take longer than most runs."""

from pathlib import Path
from typing import Annotated

import typer

from aggregator import mechanism as mechanisms
from protocol.money import to_decimal
from protocol.parsing import InputError
from service.command_line import new_app
from service.terminal import complain, console, print_json, table
from simulation.scenario_file import outcome_line, read_scenario

app = new_app("Fairplug's simulator: a demo street, and markets from scenario files.")

AsJson = Annotated[bool, typer.Option("--json", help="Print one line of JSON for each result.")]
MechanismName = Annotated[str, typer.Option(help=", ".join(mechanisms.NAMES))]
Alpha = Annotated[float, typer.Option(help="Mark up the costs that prices see: 1 to 10.")]


@app.command()
def run(
    files: Annotated[list[Path], typer.Argument(help="Scenario files.")],
    mechanism: MechanismName = "forecast",
    alpha: Alpha = 1,
    as_json: AsJson = False,
) -> None:
    """Run a mechanism on scenario files. A bad file is reported, and the others still run."""
    check_mechanism(mechanism, alpha)
    failed = False
    for file in files:
        try:
            scenario = read_scenario(file, warn)
        except InputError as error:
            complain(error)
            failed = True
            continue
        outcome = mechanisms.run(scenario, mechanism, alpha)
        if as_json:
            print_json(outcome_line(mechanism, outcome))
        else:
            _show(f"{file}: {mechanism}", outcome)
    if failed:
        raise typer.Exit(2)


def check_mechanism(mechanism: str, alpha: float) -> None:
    if mechanism not in mechanisms.NAMES:
        raise InputError(f"--mechanism: {mechanism!r} is not one of {', '.join(mechanisms.NAMES)}")
    if not 1 <= alpha <= 10:
        raise InputError(f"--alpha: expected 1 to 10, got {alpha}")


def warn(text: str) -> None:
    complain(text, "warning")


def _show(title: str, outcome: mechanisms.Outcome) -> None:
    rows = [
        (
            each.report.id,
            each.units,
            f"{to_decimal(each.payment):f}",
            " ".join(map(str, each.slots)) + (" (curtailed)" if each.curtailed else ""),
        )
        for each in outcome.sessions
    ]
    welfare, cost, profit = map(to_decimal, (outcome.welfare, outcome.cost, outcome.profit))
    console().print(table(("Session", ">Units", ">Payment", "Slots"), rows, title))
    curtailed = sum(each.curtailed for each in outcome.sessions)
    cut = f"; the limit curtailed {curtailed} sessions" if curtailed else ""
    console().print(f"Welfare {welfare:f}, cost {cost:f}, profit {profit:f}{cut}\n")
