"""`fairplug-agent run`."""

from pathlib import Path

from charger_agent.daemon import AgentDaemon
from charger_agent.settings import AgentSettings
from service.clock import open_clock
from service.logs import configure_logging
from service.private import warn_if_exposed
from service.settings import load_settings
from service.tasks import run_until_signalled

DEFAULT_SETTINGS = Path("agent.yaml")


def run_agent(path: Path) -> None:
    settings = load_settings(path, AgentSettings)
    configure_logging(settings.log)
    warn_if_exposed(path)
    run_until_signalled(AgentDaemon(settings, open_clock(settings.clock_file)).run())
