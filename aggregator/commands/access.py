"""`enroll`, `revoke`, `certificates` and `password`."""

from pathlib import Path
from typing import Annotated

import typer

from aggregator.access import enrolment
from aggregator.access.certificates import make_certificates
from aggregator.commands.common import DEFAULT_SETTINGS, MarketName, SettingsFile, with_ledger
from aggregator.ledger.chargers import EnrolledCharger, load_chargers
from aggregator.ledger.database import open_database
from aggregator.settings import AggregatorSettings
from protocol.parsing import InputError
from protocol.terms import HIGHEST_RATE
from service.private import password_in, write_private
from service.settings import load_settings


def enroll(
    name: Annotated[str, typer.Argument(help="Such as home-01, or any text.")],
    path: SettingsFile = DEFAULT_SETTINGS,
    market: MarketName = None,
    rate: Annotated[
        int | None, typer.Option(min=1, max=HIGHEST_RATE, help="Units a slot: 1.")
    ] = None,
    household: Annotated[str | None, typer.Option(help="Shared by one payer's chargers.")] = None,
    out: Annotated[Path | None, typer.Option(help="The charger's file; default NAME.yaml.")] = None,
    again: Annotated[bool, typer.Option("--again", help="Replace its credentials.")] = False,
) -> None:
    """Issue a charger's credentials, in a settings file that is ready for its installer."""
    settings = load_settings(path, AggregatorSettings)
    plain = enrolment.plain_name(name)
    engine, out = open_database(settings.database), out or Path(f"{plain}.yaml")
    old = load_chargers(engine).get(plain)
    chosen = settings.market(market or (old.market if old else None))
    if old and old.market != chosen.name:
        raise InputError(
            f"{plain} belongs to market {old.market}: use another name in {chosen.name}"
        )
    if again and old is None:
        raise InputError(f"{plain} is not enrolled: check the name, or leave out --again")
    if not again and old and not old.revoked:
        raise InputError(f"{plain} is enrolled already: --again replaces its login")
    if out.exists() and not enrolment.is_file_of(plain, out):
        raise InputError(f"{out} exists, and is not the file of {plain}: name another with --out")
    payer = enrolment.plain_name(household) if household else old.household if old else plain
    label = old.label if old and name == plain else name
    charger = EnrolledCharger(plain, chosen.name, label, payer, rate or (old.rate if old else 1))
    secret = enrolment.new_password()
    # A draft first, so that neither a bad path nor a broker that is down costs a working login.
    write_private(
        draft := out.with_name(f"{out.name}.new"),
        enrolment.agent_settings(settings, chosen, charger, secret),
    )
    try:
        enrolment.enrol(settings, engine, charger, secret)
        draft.replace(out)
    finally:
        draft.unlink(missing_ok=True)
    print(f"Enrolled {plain} in {chosen.name}. Give {out} to its installer, and to nobody else.")
    if settings.broker and settings.logins == "manual":
        print("Add the login in that file to your broker, and confine it to its own topics.")


def revoke(name: str, path: SettingsFile = DEFAULT_SETTINGS) -> None:
    """End a charger's credentials. A running aggregator stops listening within a second."""
    settings, engine = with_ledger(path)
    enrolment.revoke(settings, engine, enrolment.plain_name(name))
    print("Revoked. If it has a session open, `settle` bills that from its last readings.")


def certificates(
    hosts: Annotated[list[str], typer.Argument(help="Every name and address of the broker.")],
    out: Annotated[Path, typer.Option(help="The folder.")] = Path("certificates"),
) -> None:
    """Make a private authority and the broker's certificate. Run it again to renew the latter."""
    make_certificates(out, hosts)
    print(f"In {out}: server.pem and server.key for the broker, and ca.pem for everyone to trust.")


def password(
    path: SettingsFile = DEFAULT_SETTINGS,
    new: Annotated[bool, typer.Option("--new", help="Make another; logs everyone out.")] = False,
) -> None:
    """Show the password for the operator's page and its API."""
    if (web := load_settings(path, AggregatorSettings).web) is None:
        raise InputError(f"{path} has no `web` section, so there is no page")
    print(password_in(web.password_file, renew=new))
