"""What the subcommands share."""

from datetime import datetime, tzinfo
from pathlib import Path
from typing import Annotated

import typer
from sqlalchemy import Engine

from aggregator.ledger.database import open_database
from aggregator.ledger.reading import open_to_read
from aggregator.settings import AggregatorSettings
from protocol.parsing import InputError
from service.local_time import TimeOfDay
from service.settings import load_settings

SettingsFile = Annotated[Path, typer.Option("--settings", "-s", help="The aggregator's settings.")]
MarketName = Annotated[str | None, typer.Option(help="Needed if there are several.")]
DEFAULT_SETTINGS = Path("aggregator.yaml")
DATE = ["%Y-%m-%d"]


def with_ledger(path: Path) -> tuple[AggregatorSettings, Engine]:
    settings = settings_with_ledger(path)
    return settings, open_database(settings.database)


def with_ledger_to_read(path: Path) -> tuple[AggregatorSettings, Engine]:
    settings = settings_with_ledger(path)
    return settings, open_to_read(settings.database)


def settings_with_ledger(path: Path) -> AggregatorSettings:
    settings = load_settings(path, AggregatorSettings)
    if settings.ledger and not settings.ledger.exists():
        raise InputError(f"{settings.ledger} does not exist yet: `enroll` or `serve` creates it")
    return settings


def midnight(day: datetime | None, zone: tzinfo, days_later: int = 0) -> int | None:
    return None if day is None else TimeOfDay(24 * 60 * days_later).on(day.date(), zone)
