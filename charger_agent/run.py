"""`fairplug-agent run`. The service starts this module, as the option parser would keep 7 MB."""

import sys
from pathlib import Path

from charger_agent.daemon import AgentDaemon
from charger_agent.settings import AgentSettings
from protocol.parsing import InputError
from service.clock import open_clock
from service.logs import configure_logging
from service.private import warn_if_exposed
from service.settings import load_settings
from service.tasks import run_until_signalled
from service.terminal import complain

DEFAULT_SETTINGS = Path("agent.yaml")


def run_agent(path: Path) -> None:
    settings = load_settings(path, AgentSettings)
    configure_logging(settings.log)
    warn_if_exposed(path)
    run_until_signalled(AgentDaemon(settings, open_clock(settings.clock_file)).run())


if __name__ == "__main__":
    try:
        run_agent(DEFAULT_SETTINGS)
    except InputError as error:
        complain(error)
        sys.exit(2)
