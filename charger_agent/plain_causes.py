"""What is wrong, without a device's or a library's own words. The log and `check` have those."""

from service.language import _, mark

STILL_CONNECTING = mark("the charger is still connecting")
IGNORED = mark("it does not answer, so it is down or has revoked this charger")

_BY_BEGINNING = {
    "wallbox unreachable": mark("the wallbox is not answering: check its power and its cable"),
    "meter unreadable": mark("the meter is not answering: check its power and its cable"),
    "command failed": mark("the wallbox did not take the last command"),
    "the wallbox: ": mark("the wallbox reports a problem of its own"),
    "the store cannot be written": mark("the charger cannot save anything: its disk may be full"),
    "the house's meter is silent": mark("the house's meter is silent, so the car gets less power"),
}
_ALREADY_PLAIN = (
    mark("the wallbox reports a fault (state E): a short in the cable or the car, or no power"),
    mark("the wallbox reports a fault (state F)"),
    mark(
        "the wallbox has shown the car charging, but the meter gives no believable reading, "
        "so charging goes by power and time"
    ),
    mark(
        "the wallbox offers no current though it was told to: "
        "it may want a card, or have a lock, a timer or a limit of its own"
    ),
    mark("the car takes nothing: it may be full, asleep, or on a timer of its own"),
    mark("the house's meter gives no power, so the car cannot follow the sun"),
    mark("the wallbox goes on charging though it was told to pause"),
    mark("the wallbox lets the car draw more than it was told to"),
)


def plain_trouble(trouble: str) -> str:
    """Each cause in a snapshot's `trouble`. What is not known is never passed on."""
    known = _BY_BEGINNING | {each: each for each in _ALREADY_PLAIN}
    found = (
        next((_(plain) for beginning, plain in known.items() if part.startswith(beginning)), None)
        for part in trouble.split("; ")
    )
    causes = "; ".join(dict.fromkeys(filter(None, found)))
    return causes or _("the charger has a problem that your installer can look up")


def plain_link_trouble(trouble: str) -> str:
    """For a snapshot's `market_trouble`."""
    if trouble in (STILL_CONNECTING, IGNORED):
        return _(trouble)
    if any(word in trouble.lower() for word in ("password", "authori", "certificate")):
        return _("the charger's login or the market's certificate was refused: ask your operator")
    return _("there is no connection: your internet or the market may be down")
