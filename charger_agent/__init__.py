"""The agent on each home charger: it reports for the driver, meters, and checks the bill."""
