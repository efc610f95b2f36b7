import sys

from service.terminal import require_server_extra, run_app


def main() -> None:
    require_server_extra("fairplug-sim")
    if sys.argv[1:2] == ["run"]:
        from simulation.run_command import app
    else:
        from simulation.cli import app

    run_app(app)


if __name__ == "__main__":
    main()
