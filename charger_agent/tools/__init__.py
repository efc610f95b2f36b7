"""The installer's commands: `devices`, `probe` and `check`."""
