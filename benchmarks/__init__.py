"""Measurements of speed, memory and efficiency. Run each with `python -m benchmarks.NAME`."""
