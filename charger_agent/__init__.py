"""The agent on each home charger: it reports for the driver, meters, and checks the bill."""

from protocol import renamed as _renamed  # noqa: F401
