"""Structured logs on standard error: lines for people, or JSON for collectors."""

import logging
import sys
from typing import Literal

import structlog

from service.settings import Section


class LogSettings(Section, frozen=True, kw_only=True):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


def configure_logging(settings: LogSettings) -> None:
    # Plain tracebacks, because rich ones print local variables, and so passwords.
    text = structlog.dev.ConsoleRenderer(
        colors=sys.stderr.isatty(), exception_formatter=structlog.dev.plain_traceback
    )
    json = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            *(json if settings.format == "json" else [text]),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(settings.level),
        logger_factory=lambda *_: structlog.PrintLogger(sys.stderr),
    )
    # These libraries' failures reach us as exceptions, and we log each once, with its context.
    for library in ("amqtt", "mqtt", "pymodbus", "transitions"):
        level = logging.INFO if settings.level == "debug" else logging.CRITICAL
        logging.getLogger(library).setLevel(level)


class Troubles:
    """Logs a matter when it begins or changes and when it ends, not on every cycle."""

    def __init__(self) -> None:
        self._causes: dict[str, str | None] = {}

    def note(self, matter: str, cause: str | None) -> None:
        if cause != self._causes.get(matter):
            self._causes[matter] = cause
            if cause:
                structlog.get_logger().warning(matter, cause=cause)
            else:
                structlog.get_logger().info("cleared", matter=matter)
