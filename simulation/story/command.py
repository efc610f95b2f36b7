"""`fairplug-sim play`."""

from pathlib import Path
from typing import Annotated

import typer

from service.logs import LogSettings, configure_logging
from service.terminal import console, print_json
from simulation.story.player import check_story, play_story
from simulation.story.reader import read_story
from simulation.story.report import story_line, story_view


def play(
    file: Annotated[Path, typer.Argument(metavar="STORY", help="A story file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON.")] = False,
) -> None:
    """Play a story through the real agents and market, in virtual time."""
    configure_logging(LogSettings(level="error"))
    story = read_story(file)
    results = play_story(story)
    if as_json:
        print_json(story_line(results))
        return
    checks = list(check_story(story, results))
    for part in story_view(results, checks, story.hours):
        console().print(part)
    if not all(each.holds for each in checks):
        raise typer.Exit(1)
