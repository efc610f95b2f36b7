"""The audit of the live market: drivers who try anything, and the bills that they get."""
