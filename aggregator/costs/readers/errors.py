"""The one failure that a feed takes calmly."""

from protocol.parsing import InputError


class NothingPublishedError(InputError):
    """The publisher answered, and has no prices for that time."""
