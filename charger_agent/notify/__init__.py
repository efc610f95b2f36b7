"""Telling the driver what needs their attention, by webhook, ntfy or e-mail."""
