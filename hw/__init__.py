"""Chargers and meters: the two interfaces, their drivers, and simulated devices."""

from protocol import renamed as _renamed  # noqa: F401
