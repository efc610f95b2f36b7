"""The live market: the mechanism, and what a real service adds. Events and a time in; no I/O."""
