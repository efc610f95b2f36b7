"""How long to wait before trying again. Callers add their own jitter."""

_MAX_DOUBLINGS = 32


def backoff(first: float, longest: float, doublings: int) -> float:
    """`first`, doubled once for each earlier failure in a row, and at most `longest`."""
    return min(first * (1 << min(doublings, _MAX_DOUBLINGS)), longest)
