"""What any daemon needs: settings files, logging, the clock, supervised tasks, a terminal."""
