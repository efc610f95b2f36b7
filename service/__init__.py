"""What any daemon needs: settings files, logging, the clock, supervised tasks, a terminal."""

from protocol import renamed as _renamed  # noqa: F401
