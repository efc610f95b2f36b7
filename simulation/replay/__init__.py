"""What would it save us? A real session log, played three ways against real prices."""
