"""A session moves only along its table, and one that is broken harms no other."""

from itertools import product

import pytest
from sqlalchemy import update
from structlog.testing import capture_logs

from aggregator.ledger import schema
from aggregator.market.session import TRANSITIONS, MarketSession, Phase
from protocol.messages import Metering
from simulation.world.server import raise_failures
from tests.aggregator.market.nights import NIGHT, car
from tests.support.world import TERMS, World, about, costs_by_hour, habit, kwh_by_price

MOVES = {
    "open": "superseded held settled billed",
    "superseded": "held settled billed",
    "held": "settled billed",
    "settled": "billed",
    "billed": "checked",
    "checked": "",
}


def test_a_session_moves_only_towards_a_checked_bill():
    assert set(TRANSITIONS) == set(Phase)
    metering = Metering(plugged_at=0, start_wh=0)
    for old, new in product(Phase, repeat=2):
        session = MarketSession(
            charger="a", id="s", household="a", terms=TERMS, seq=0, metering=metering, phase=old
        )
        if new is old or new in MOVES[old].split():
            session.become(new)
            assert session.phase is new
        else:
            with pytest.raises(ValueError, match=f"is {old} cannot become {new}"):
                session.become(new)
            assert session.phase is old


@pytest.fixture
def world():
    world = World(costs_by_hour(NIGHT), bad=habit(7), good=habit(7))
    world.street.aggregator.on_step.remove(raise_failures)
    world["bad"].home.on_message.clear()
    for name in world.houses:
        world.plug_in(name, 0.5, car())
    world.run_until(1.5)
    with capture_logs():  # Drawing the tracebacks would take seconds.
        yield world


def assert_the_neighbour_is_served(world):
    assert kwh_by_price(world.unplug("good", 7)) == about({8: 3.68, 10: 3.68, 12: 1.64})
    assert world["good"].session.differences == ()
    assert not any(each.missed for each in world.cleared)


@pytest.mark.parametrize(
    ("field", "value"),
    [("household", "nobody"), ("targets", None), ("prices", None), ("allowance", None)],
)
def test_a_broken_session_is_reported_and_passed_over(world, field, value):
    failed = set()
    world.street.aggregator.on_step.append(
        lambda changes: failed.update(charger for (charger, _), _ in changes.failures)
    )
    setattr(world.market.find("bad", world["bad"].session.id), field, value)
    assert_the_neighbour_is_served(world)
    assert failed == {"bad"}


def test_a_stored_session_that_cannot_be_read_does_not_stop_a_restart(world):
    server, sessions = world.street.aggregator, schema.sessions
    with server.engine.begin() as db:
        db.execute(update(sessions).where(sessions.c.charger == "bad").values(state="{"))
    server.start()
    assert_the_neighbour_is_served(world)
