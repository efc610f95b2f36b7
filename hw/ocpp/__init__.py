"""The agent as its wallbox's local OCPP central system, in 1.6J and 2.0.1."""
