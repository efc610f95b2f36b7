"""Measurements of speed, memory and efficiency. Run each with `python -m benchmarks.NAME`."""

from protocol import renamed as _renamed  # noqa: F401
