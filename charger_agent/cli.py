"""The `fairplug-agent` command."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from charger_agent.logic.agent import charge_now_wh
from charger_agent.logic.battery import parse_percent
from charger_agent.logic.outlook import charge_now_price
from charger_agent.logic.profile import Preferences, parse_kwh
from charger_agent.logic.requests import ChangeNeed, PickCar, StartCharging, StopCharging
from charger_agent.logic.session import Phase, Session
from charger_agent.logic.whole_stay import changed_need
from charger_agent.run import DEFAULT_SETTINGS, run_agent
from charger_agent.settings import AgentSettings
from charger_agent.status import ask_status
from charger_agent.store import Store
from charger_agent.tools.check_command import check
from charger_agent.tools.hand_back import hand_back
from charger_agent.tools.probe import devices, probe
from charger_agent.wording import doubt, street_notice
from protocol.money import Amount, show
from protocol.parsing import InputError
from protocol.terms import Terms
from service.bill_view import bill_view, remarks
from service.clock import open_clock
from service.command_line import new_app
from service.language import _, speaking
from service.local_format import digits
from service.local_time import TimeOfDay, show_time
from service.private import password_in
from service.settings import load_settings
from service.terminal import console, kwh, printable, table

T = TypeVar("T")

app = new_app("The Fairplug agent for one home charger.")

SettingsFile = Annotated[Path, typer.Option("--settings", "-s", help="The settings file.")]


@app.command()
def run(path: SettingsFile = DEFAULT_SETTINGS) -> None:
    """Watch the wallbox, report for the driver and follow the market, until stopped."""
    run_agent(path)


app.command()(devices)
app.command()(probe)
app.command()(check)
app.command()(hand_back)


@app.command()
def status(path: SettingsFile = DEFAULT_SETTINGS) -> None:
    """Say whether the car is charging and why, and what is planned."""
    print(*_status(load_settings(path, AgentSettings)), sep="\n")


@app.command()
def need(
    path: SettingsFile = DEFAULT_SETTINGS,
    by: Annotated[str | None, typer.Option(help="The leaving time, such as 06:30.")] = None,
    kwh: Annotated[str | None, typer.Option(help="Must-have energy, since plug-in.")] = None,
    up_to: Annotated[str | None, typer.Option(help="The most to pay for a kWh of it.")] = None,
    extra_kwh: Annotated[str | None, typer.Option(help="More energy, if it is cheap.")] = None,
    extra_up_to: Annotated[str | None, typer.Option(help="The most for a kWh of that.")] = None,
    percent: Annotated[str | None, typer.Option(help="Must-have charge of the battery.")] = None,
    now_percent: Annotated[str | None, typer.Option(help="The battery's charge now.")] = None,
) -> None:
    """Change the leaving time or the need, for this stay only."""
    with _opened(path) as (settings, store, now):
        session, time = _stay(settings, store), _option("--by", by, TimeOfDay.parse)
        asked = {
            "leave_at": None if time is None else time.next_after(now, settings.timezone),
            "must_wh": _option("--kwh", kwh, parse_kwh),
            "must_price": _option("--up-to", up_to, Amount.parse),
            "extra_wh": _option("--extra-kwh", extra_kwh, parse_kwh),
            "extra_price": _option("--extra-up-to", extra_up_to, Amount.parse),
            "percent": _option("--percent", percent, parse_percent),
        }
        present = _option("--now-percent", now_percent, parse_percent)
        car = settings.home.with_car((store.fact(Preferences) or Preferences()).car).car
        if (percent or now_percent) and not car.battery_kwh:
            raise InputError("a percentage needs the car's `battery_kwh` in the settings")
        changes = {key: int(new) for key, new in asked.items() if new is not None}
        if not changes and present is None:
            raise InputError("say what to change, such as --by 06:30 or --kwh 12")
        try:
            changed = changed_need(session, **changes, holiday=False)
        except ValueError as error:
            raise InputError(f"--extra-up-to: {error}") from None
        if extra_kwh and changed.extra_wh and not changed.extra_price and not extra_up_to:
            raise InputError("--extra-kwh: also give --extra-up-to, the most to pay for it")
        if changed.leave_at <= now:
            raise InputError("--by: the leaving time has passed, so give a new one")
        store.leave_request(ChangeNeed(session.id, changed, present))
        terms = store.fact(Terms)
    with speaking(settings.language):
        print(_("Changed, from now on. `fairplug-agent status` shows the new quote."))
        charge = session.battery.charge
        if changed.percent is not None and present is None and not (charge and charge.dated):
            instead = (session.earlier_wh + changed.must_wh) / 1000
            print(
                _(
                    "The car's charge is not known, so {kwh} kWh stand in. Give --now-percent.",
                    kwh=digits(instead, "g"),
                )
            )
        elif "must_wh" in changes and changed.percent is None:
            total = digits(changes["must_wh"] / 1000, "g")
            print(_("The {kwh} kWh count from plug-in, with what is in already.", kwh=total))
        if up_to and (question := doubt(changed.must_price, terms)):
            print(question)


@app.command()
def car(
    name: Annotated[str | None, typer.Argument(help="Its name, or 1 or 2.")] = None,
    path: SettingsFile = DEFAULT_SETTINGS,
) -> None:
    """Pick which of two cars is charged from now on, or list them."""
    with _opened(path) as (settings, store, _):
        names = [each.name or f"Car {n}" for n, each in enumerate(settings.home.cars, 1)]
        if name is None:
            picked = min((store.fact(Preferences) or Preferences()).car, len(names) - 1)
            for number, each in enumerate(names):
                print(number + 1, printable(each) + (" (picked)" if number == picked else ""))
            return
        known = {str(number + 1): number for number in range(len(names))}
        known |= {each.casefold(): number for number, each in enumerate(names)}
        if (found := known.get(name.casefold())) is None:
            raise InputError(f"there is no car {name!r}: choose from {', '.join(names)}")
        _status(settings)
        store.leave_request(PickCar(found))
    print(f"Picked {printable(names[found])}, with its own week.")


@app.command()
def charge_now(
    path: SettingsFile = DEFAULT_SETTINGS,
    kwh: Annotated[str | None, typer.Option(help="Default: the must-have energy left.")] = None,
    stop: Annotated[bool, typer.Option("--stop", help="Go back to the plan.")] = False,
) -> None:
    """Charge at once, outside the plan. It ends by itself."""
    with _opened(path) as (settings, store, now):
        session = _stay(settings, store)
        if stop:
            store.leave_request(StopCharging(session.id))
            print(_("Back to the plan."))
            return
        wh = charge_now_wh(session) if kwh is None else _option("--kwh", kwh, parse_kwh)
        if not wh:
            raise InputError("--kwh: must be above zero")
        store.leave_request(StartCharging(session.id, wh))
        price = _("the operator's standard rate or more")
        if terms := store.fact(Terms):
            per_kwh = show(charge_now_price(session, terms, now), terms.currency, 2)
            price = _("{price} a kWh at the moment", price=f"{digits(per_kwh)} {terms.currency}")
        print(_("Charging {kwh} kWh now, at {price}.", kwh=digits(wh / 1000, "g"), price=price))
        if notice := street_notice(session, settings.timezone, now):
            print(
                notice, _("Charge now goes ahead of planned charging: see `fairplug-agent status`.")
            )
        elif session.share is not None:
            print(
                _("If the street is full, the car takes turns: `fairplug-agent status` says when.")
            )


@app.command()
def pair(
    path: SettingsFile = DEFAULT_SETTINGS,
    new: Annotated[bool, typer.Option("--new", help="Make another; unpairs every phone.")] = False,
) -> None:
    """Show the pairing code for the driver's page."""
    if (web := load_settings(path, AgentSettings).web) is None:
        raise InputError(f"{path} has no `web` section, so there is no page")
    print(password_in(web.password_file, renew=new))
    typer.echo(f"Enter it at {web.url}", err=True)


@app.command()
def bills(
    session: Annotated[str | None, typer.Argument(help="Show this one in full.")] = None,
    path: SettingsFile = DEFAULT_SETTINGS,
) -> None:
    """List this charger's bills, and whether its own sums agreed."""
    with _opened(path) as (settings, store, _now):
        zone = settings.timezone
        if session is not None:
            if (found := store.statement(session)) is None:
                raise InputError(f"there is no bill for session {session!r}")
            console().print(bill_view(found, zone, detailed=False))
            return
        rows = [
            (
                each.bill.session,
                show_time(each.bill.metering.plugged_at, zone),
                digits(kwh(each.wh)),
                digits(show(each.due, each.bill.terms.currency)) + f" {each.bill.terms.currency}",
                remarks(each),
            )
            for each in store.statements()
        ]
        headings = (_("Session"), _("Plugged in"), ">kWh", ">" + _("Total"), _("Check"))
        console().print(table(headings, rows) if rows else _("No bills yet."))


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[AgentSettings, Store, float]]:
    settings = load_settings(path, AgentSettings)
    if not settings.store.exists():
        raise InputError(f"{settings.store} does not exist yet: start `fairplug-agent run` first")
    with contextlib.closing(Store(settings.store)) as store, speaking(settings.language):
        yield settings, store, open_clock(settings.clock_file).now()


def _status(settings: AgentSettings) -> list[str]:
    if (lines := ask_status(settings.store)) is None:
        raise InputError("the agent is not running: start it with `fairplug-agent run`")
    return lines


def _stay(settings: AgentSettings, store: Store) -> Session:
    _status(settings)  # A request that waited for a start could be carried out days later.
    for session in store.sessions(billed=False):
        if session.phase is Phase.PLUGGED:
            return session
    raise InputError(_("no car is plugged in"))


def _option(flag: str, text: str | None, parse: Callable[[str], T]) -> T | None:
    try:
        return None if text is None else parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
