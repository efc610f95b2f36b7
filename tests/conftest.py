import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.brokers import mosquitto_process
from tests.support.commands import ROOT, SHARED
from tests.support.postgres import postgres_cluster

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def mosquitto(tmp_path):
    with mosquitto_process(tmp_path) as broker:
        yield broker


@pytest.fixture(scope="session")
def postgres():
    with postgres_cluster() as cluster:
        yield cluster


FIRST = ("hw", "deploy", "protocol", "service", "test_walk_through.py", "hil")
"""One worker starts on tests that need no kernel, while another compiles them. Long ones follow, so
that no worker is left alone with one at the end."""


def _place(item):
    part = item.path.relative_to(ROOT / "tests").parts[0]
    return FIRST.index(part) if part in FIRST else len(FIRST)


def pytest_collection_finish():
    gc.freeze()  # Or each full collection would walk through every library again.


def pytest_collection_modifyitems(config, items):
    items.sort(key=_place)
    # Not a skip: that is for what `.ci/run` can install, and nothing can install these files.
    if not (SHARED / "data").exists():
        left_out = [item for item in items if item.get_closest_marker("outside_data")]
        items[:] = [item for item in items if item not in left_out]
        config.hook.pytest_deselected(items=left_out)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("FAIRPLUG_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped where nothing may be: {report.longrepr[2]}"
    return report
