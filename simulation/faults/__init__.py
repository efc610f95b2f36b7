"""The market and its agents against each other in memory, in virtual time, under seeded faults."""
