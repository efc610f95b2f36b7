"""A market at work: its loop, each stored step, what it publishes, and its status."""
