"""Holding a street's limit in watts, at every moment."""
