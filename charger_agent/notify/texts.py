"""The words of each notification."""

from datetime import tzinfo

from charger_agent.logic.agent import Agent
from charger_agent.notify.rules import Fault, Matter
from charger_agent.wording import warning
from protocol.billing import Statement
from service.language import Language, _, mark, speaking
from service.local_format import kwh, money, when

_FAULTS = {
    Fault.SILENT: mark("The wallbox is not answering. Check its power and its connection."),
    Fault.WALLBOX: mark("The wallbox reports a fault. Unplug the car and plug it in again."),
    Fault.METER: mark("The meter is not counting the car's energy. Call your installer."),
    Fault.WITHHELD: mark("The wallbox gives no current. Check its own lock, timer or limit."),
    Fault.CAR: mark(
        "The car is not charging as it should. If it is not full, check its cable and its timer."
    ),
    Fault.HOUSE_METER: mark("The house's meter is silent, so the car gets less power."),
    Fault.OTHER: mark("The charger has a problem. Its page says more."),
}


def about(matter: Matter, agent: Agent, language: Language | None) -> str:
    with speaking(language):
        if matter.fault:
            return _(_FAULTS[matter.fault])
        assert matter.need is not None
        leaving = when(matter.need.leave_at, agent.home.zone)
        if matter.expected is None:
            return _("The car is not plugged in, and should be ready by {time}.", time=leaving)
        currency = agent.terms.currency if agent.terms else ""
        lines = warning(matter.expected, matter.need, currency) or ()
        return "\n".join((*lines, _("Your leaving time is {time}.", time=leaving)))


def bill(statement: Statement, zone: tzinfo, language: Language | None) -> str:
    with speaking(language):
        text = _(
            "Your bill for the charge of {day} is {amount} for {energy}.",
            day=when(statement.bill.metering.plugged_at, zone, "%a %d %b"),
            amount=money(statement.due, statement.bill.terms.currency),
            energy=kwh(statement.wh),
        )
        if solar_wh := statement.bill.metering.solar_wh:
            text += "\n" + _("Your own solar gave {energy}, free.", energy=kwh(solar_wh))
        if statement.differences:
            text += "\n" + _("The charger's own check disagrees with it. Ask your operator.")
        return text


def test(language: Language | None) -> str:
    with speaking(language):
        return _("This is a test from your charger. Notifications work.")
