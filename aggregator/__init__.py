"""The server: it clears each market every slot, commands the chargers and bills."""

from protocol import renamed as _renamed  # noqa: F401
