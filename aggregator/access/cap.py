"""The most power that an enrolled charger may use."""

import math

from msgspec.structs import replace

from aggregator.market.rules import Enrolment
from protocol.terms import HIGHEST_RATE, Terms

DEFAULT_KW = 12
"""Covers three phases at 16 A."""
MIN_KW = 0.1
MAX_KW = 10_000


def enrolment_for(
    terms: Terms, household: str, kw: float | None = None, rate: int | None = None
) -> Enrolment:
    """Capped at `kw`, or at `rate` units a slot, or else at the default."""
    if kw is not None and rate is not None:
        raise ValueError("kw and rate both set the cap: give only one")
    if rate is not None:
        if not 1 <= rate <= HIGHEST_RATE:
            raise ValueError(f"rate is {rate}, but must be 1 to {HIGHEST_RATE}")
        return Enrolment(household, rate)
    if kw is None:
        kw = DEFAULT_KW
    if not MIN_KW <= kw <= MAX_KW:
        raise ValueError(f"kw is {kw:g}, but must be {MIN_KW:g} to {MAX_KW}")
    watts = round(kw * 1000)
    # Above the highest tier, that tier's price goes on.
    return Enrolment(household, min(math.ceil(watts / terms.tier_watts), HIGHEST_RATE), watts)


def cap_kw(terms: Terms, enrolment: Enrolment) -> float:
    return replace(terms, rate=enrolment.rate, watts=enrolment.watts).cap_watts / 1000
