"""`enroll`, `revoke`, `certificates` and `password`."""

from pathlib import Path
from typing import Annotated

import typer

from aggregator.access import enrolment
from aggregator.access.cap import DEFAULT_KW, MAX_KW, MIN_KW, cap_kw, enrolment_for
from aggregator.access.certificates import make_certificates
from aggregator.commands.common import DEFAULT_SETTINGS, MarketName, SettingsFile, with_ledger
from aggregator.ledger.chargers import EnrolledCharger, load_chargers, save_cap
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
    kw: Annotated[
        float | None, typer.Option(help=f"The most power that it may use: {DEFAULT_KW}.")
    ] = None,
    rate: Annotated[
        int | None, typer.Option(min=1, max=HIGHEST_RATE, help="That cap, in units a slot.")
    ] = None,
    household: Annotated[str | None, typer.Option(help="Shared by one payer's chargers.")] = None,
    out: Annotated[Path | None, typer.Option(help="The charger's file; default NAME.yaml.")] = None,
    again: Annotated[bool, typer.Option("--again", help="Replace its credentials.")] = False,
) -> None:
    """Issue a charger's credentials, in a settings file that is ready for its installer.

    For a charger that is enrolled, --kw or --rate without --again changes only its cap.
    """
    _check_cap(kw, rate)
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
    payer = enrolment.plain_name(household) if household else old.household if old else plain
    cap_given = kw is not None or rate is not None
    cap = old.enrolment if old and not cap_given else enrolment_for(chosen.terms, payer, kw, rate)
    if not again and old and not old.revoked:
        if not cap_given or payer != old.household:
            raise InputError(
                f"{plain} is enrolled already: --kw changes its cap,"
                " and --again replaces its login and its household"
            )
        save_cap(engine, plain, cap)
        print(
            f"{plain} may now use up to {cap_kw(chosen.terms, cap):g} kW. A car that is plugged"
            " in keeps the old cap until its session is billed. The login is unchanged, and no file"
            " was written."
        )
        return
    if out.exists() and not enrolment.is_file_of(plain, out):
        raise InputError(f"{out} exists, and is not the file of {plain}: name another with --out")
    label = old.label if old and name == plain else name
    charger = EnrolledCharger(plain, chosen.name, label, payer).capped(cap)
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
    print(f"It may use up to {cap_kw(chosen.terms, cap):g} kW. `enroll {plain} --kw` changes that.")
    if settings.broker and settings.logins == "manual":
        print("Add the login in that file to your broker, and confine it to its own topics.")


def _check_cap(kw: float | None, rate: int | None) -> None:
    if kw is not None and rate is not None:
        raise InputError("--kw and --rate both set the cap: give only one")
    if kw is not None and not MIN_KW <= kw <= MAX_KW:
        raise InputError(f"--kw: expected {MIN_KW:g} to {MAX_KW}, not {kw:g}")


def revoke(name: str, path: SettingsFile = DEFAULT_SETTINGS) -> None:
    """End a charger's credentials. A running aggregator stops listening within a second."""
    settings, engine = with_ledger(path)
    enrolment.revoke(settings, engine, plain := enrolment.plain_name(name))
    print("Revoked. The running aggregator bills any open session from its last readings.")
    print(f"See `bills --charger {plain}`, or `settle` if its readings are held.")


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
