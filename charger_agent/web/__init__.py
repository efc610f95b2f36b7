"""The driver's page. It is served by the agent, so it works when the market does not."""
