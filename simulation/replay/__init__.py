"""What would it save us? A real session log, played four ways against real prices."""
