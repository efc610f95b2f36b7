"""The agent's decisions. They take events and a time, and do no I/O."""
