"""The server: it clears each market every slot, commands the chargers and bills."""
