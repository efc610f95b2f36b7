import sys
from functools import partial
from pathlib import Path


def _load_structlog_without_rich() -> None:
    """It would load rich, which takes megabytes, for tracebacks that we never ask for."""
    if "rich" not in sys.modules:
        sys.modules["rich"] = None  # type: ignore[assignment]
        try:
            import structlog  # noqa: F401
        finally:
            del sys.modules["rich"]


def main() -> None:
    _load_structlog_without_rich()
    from charger_agent.run import DEFAULT_SETTINGS, run_agent
    from service.terminal import run_app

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
