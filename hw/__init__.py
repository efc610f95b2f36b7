"""Chargers and meters: the two interfaces, their drivers, and simulated devices."""
