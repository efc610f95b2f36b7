"""The operator's page, the same data as a JSON API, and what monitoring reads."""
