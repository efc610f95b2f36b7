import sys
from functools import partial
from pathlib import Path

from charger_agent.run import DEFAULT_SETTINGS, run_agent
from service.terminal import run_app


def main() -> None:
    # The daemon starts without the option parser, which would hold memory for as long as it runs.
    match sys.argv[1:]:
        case ["run"]:
            run_app(partial(run_agent, DEFAULT_SETTINGS))
        case ["run", "-s" | "--settings", path]:
            run_app(partial(run_agent, Path(path)))
        case _:
            from charger_agent.cli import app

            run_app(app)


if __name__ == "__main__":
    main()
