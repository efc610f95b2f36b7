"""`fairplug-agent run`."""

from pathlib import Path

from charger_agent.daemon import AgentDaemon
from charger_agent.settings import AgentSettings
from charger_agent.status import telling_status
from charger_agent.wording import status
from service.clock import open_clock
from service.language import speaking
from service.logs import configure_logging
from service.private import warn_if_exposed
from service.settings import load_settings
from service.tasks import run_until_signalled
from service.terminal import printable

DEFAULT_SETTINGS = Path("agent.yaml")


def run_agent(path: Path) -> None:
    settings = load_settings(path, AgentSettings)
    configure_logging(settings.log)
    warn_if_exposed(path)
    run_until_signalled(_run(settings))


async def _run(settings: AgentSettings) -> None:
    daemon = AgentDaemon(settings, open_clock(settings.clock_file))

    def lines() -> list[str]:
        with speaking(settings.language):
            return [printable(line) for line in status(daemon.snapshot())]

    async with telling_status(settings.store, lines):
        await daemon.run()
