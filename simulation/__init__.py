"""Simulations: scenario runs, and a demo street of real daemons and simulated cars."""

from protocol import renamed as _renamed  # noqa: F401
