from charger_agent.cli import app
from service.terminal import run_app


def main() -> None:
    run_app(app)


if __name__ == "__main__":
    main()
