"""Simulations: scenario runs, and a demo street of real daemons and simulated cars."""
