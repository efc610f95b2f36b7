from service.terminal import require_server_extra, run_app


def main() -> None:
    require_server_extra("fairplug-sim")
    from simulation.cli import app

    run_app(app)


if __name__ == "__main__":
    main()
