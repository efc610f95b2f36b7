"""The option parser of the three commands."""

from importlib.metadata import version
from typing import Annotated

import typer


def new_app(summary: str) -> typer.Typer:
    app = typer.Typer(
        help=summary, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    option = typer.Option("--version", callback=_show_version, help="Show it, and exit.")

    @app.callback()
    def before_any_command(_: Annotated[bool, option] = False) -> None: ...

    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"Fairplug {version('fairplug')}")
        raise typer.Exit
