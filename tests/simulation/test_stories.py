"""Stories whose right answers follow from the live market's rules."""

import pytest

from simulation.story.player import check_story, play_story
from simulation.story.reader import read_story
from simulation.world.trace import summed
from tests.support.commands import DATA

STORIES = sorted((DATA / "stories").rglob("*.yaml"))


@pytest.mark.parametrize("path", STORIES, ids=lambda path: path.stem)
def test_a_story_ends_as_it_expects(path):
    story = read_story(path)
    results = play_story(story)
    assert [each for each in check_story(story, results) if not each.holds] == []
    if limit := story.market.costs(0).limit_watts:
        over = summed(home.power for home in results.values()).above(limit + 1)
        assert [each for each in over if each[1] - each[0] > 10] == []
    for home in results.values():
        assert sum(each.wh for each in home.bills) == pytest.approx(1000 * home.kwh, abs=30)
        assert [each.differences for each in home.bills if each.differences != ()] == []
