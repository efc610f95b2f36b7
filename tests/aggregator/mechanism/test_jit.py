import pytest

from aggregator.mechanism.kernels.jit import source_digest

COMPILED_IN = ["kernels/pour.py", "kernels/graph.py", "book.py", "types.py"]


@pytest.mark.parametrize("changed", [*COMPILED_IN, "frame.py", "kernels/pour.nbi"])
def test_the_digest_follows_all_that_is_compiled_in_and_nothing_else(tmp_path, changed):
    (kernels := tmp_path / "kernels").mkdir()
    for name in COMPILED_IN:
        (tmp_path / name).write_text("old")
    before = source_digest(kernels)
    (tmp_path / changed).write_text("new")
    assert (source_digest(kernels) != before) == (changed in COMPILED_IN)
