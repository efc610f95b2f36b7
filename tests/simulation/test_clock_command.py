import pytest

from service.clock import SharedClock
from tests.support.commands import fairplug

NEW_YEAR = 1_735_689_600


def test_the_clock_is_set_then_runs_up_to_a_time_and_never_back(tmp_path):
    shared = SharedClock(file := tmp_path / "clock.json")
    fairplug("sim", "clock", file, "2025-01-01T01:00+01:00")
    assert NEW_YEAR < shared.now() < NEW_YEAR + 600
    fairplug("sim", "clock", file, "2025-01-01T01:00Z", "--speed", 10_000)
    assert NEW_YEAR + 3600 < shared.now() < NEW_YEAR + 4200
    refused = fairplug("sim", "clock", file, "2025-01-01T00:00Z", "--speed", 100, status=2)
    assert "leave out --speed" in refused.stderr


@pytest.mark.parametrize("time", ["07:00", "2025-01-01T00:00", "0001-01-01T00:00Z"])
def test_a_time_needs_a_date_and_an_offset(tmp_path, time):
    assert "offset" in fairplug("sim", "clock", tmp_path / "clock.json", time, status=2).stderr


def test_a_file_that_is_no_clock_is_left_alone(tmp_path):
    (file := tmp_path / "aggregator.yaml").write_text("ledger: ledger.db\n")
    fairplug("sim", "clock", file, "2025-01-01T00:00Z", status=2)
    assert file.read_text() == "ledger: ledger.db\n"
