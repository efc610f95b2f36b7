"""Why a publisher gave no prices, in its own words, and with none of our secrets."""

import re

from yarl import URL

from aggregator.costs.feeds.settings import PriceSettings
from protocol.parsing import InputError, parse_json

MAX_BODY, MAX_REASON = 100_000, 300
_SHORTEST_SECRET = 6


def secrets_of(settings: PriceSettings) -> list[str]:
    """Tokens, and whatever in a URL may be one. Longest first, as one may hold another."""
    found = [feed.token for feed in (settings.entsoe, settings.tibber) if feed]
    try:
        url = URL(settings.url or "")
    except ValueError:
        return found
    parts = [url.password or "", url.raw_query_string, url.path, *url.query.values()]
    found += [part for part in parts if len(part) >= _SHORTEST_SECRET]
    return sorted(filter(None, found), key=len, reverse=True)


def without(secrets: list[str], text: str) -> str:
    for secret in secrets:
        text = text.replace(secret, "***")
    return text


def reason_in(body: bytes, secrets: list[str]) -> str:
    """From JSON, ENTSO-E's XML or plain text. A web page gives none."""
    text = body[:MAX_BODY].decode(errors="replace").strip()
    if text.startswith("<"):
        text = " ".join(re.findall(r"<text>([^<]*)</text>", text))
    elif text.startswith(("{", "[")):
        try:
            text = _message(parse_json(text))
        except InputError:
            text = ""
    return " ".join(without(secrets, text).split())[:MAX_REASON]


def _message(node: object) -> str:
    for _ in range(8):
        if isinstance(node, list):
            node = node[0] if node else None
        elif isinstance(node, dict):
            keys = ("errors", "error", "detail", "message", "msg", "reason")
            node = next(filter(None, map(node.get, keys)), None)
    return node if isinstance(node, str) else ""
