import json
import random

import pytest

from aggregator.mechanism import MECHANISMS
from simulation.audit.lies import Liar
from simulation.audit.search import Subject, batches, combined, random_market, try_batch
from tests.support.commands import fairplug
from tests.support.settings import EXAMPLES


def audit(subject, tries, limit=None):
    return combined([try_batch(each) for each in batches(subject, None, tries, 1, limit)])


@pytest.mark.parametrize("name", MECHANISMS)
def test_no_lie_pays_against_a_truthful_mechanism(name):
    tally = audit(Subject(name), 300).plain
    assert (tally.tries, tally.profitable) == (300, 0)


@pytest.mark.parametrize(
    ("subject", "first"),
    [
        (Subject("greedy"), 0),
        (Subject("exact", fault="bill"), 0),
        (Subject("exact", fault="household"), 0),
        (Subject("paper", fault="ratchet"), 37),  # It is rare, and no earlier batch shows it.
    ],
    ids=str,
)
def test_a_lie_is_found_where_there_is_one(subject, first):
    assert any(try_batch(each).plain.best for each in batches(subject, None, 10_000, 1)[first:])


def test_tries_under_curtailment_are_counted_apart():
    found = audit(Subject("exact"), 600, limit=1)
    assert found.plain.profitable == 0
    assert found.curtailed.tries == 600 - found.plain.tries > 0


def test_every_kind_of_lie_is_tried():
    chance = random.Random(1)
    liars = [Liar(random_market(chance, None), chance, may_overstate=True) for _ in range(20)]
    assert len({kind for liar in liars for _ in range(20) for kind in liar.invent().kinds}) == 7


def test_the_lie_that_is_printed_can_be_played_again(tmp_path):
    line = fairplug("sim", "audit", "--mechanism", "greedy", "--tries", 200, "--json").stdout
    best = json.loads(line)["best"]
    truth, market = best["truth"], best["scenario"]
    lied = [told for r in market["reports"] for told in (best["told"] if r == truth else [r])]

    def utility(reports):
        (file := tmp_path / "market.json").write_text(json.dumps(market | {"reports": reports}))
        run = fairplug("sim", "run", file, "--mechanism", "greedy", "--json")
        pairs = zip(reports, json.loads(run.stdout)["sessions"], strict=True)
        own = [(r, s) for r, s in pairs if r["household"] == truth["household"]]
        units = sum(s["units"] for r, s in own if r["id"].startswith(truth["id"]))
        rest = sum(
            sum(r["values"][: s["units"]]) for r, s in own if not r["id"].startswith(truth["id"])
        )
        return sum(truth["values"][:units]) + rest - sum(s["payment"] for _, s in own)

    assert utility(lied) - utility(market["reports"]) == pytest.approx(best["gain"])


def test_a_scenario_file_is_audited():
    done = fairplug("sim", "audit", EXAMPLES / "scenario.json", "--tries", 60)
    assert "no profitable lie in 60 tries" in done.stdout
