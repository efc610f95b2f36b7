"""Sending by HTTP: to a webhook, or to ntfy."""

import base64
import ssl

import aiohttp
import msgspec

from charger_agent.notify.channel import TIMEOUT_SECONDS, Failure, NotSentError, no_connection
from charger_agent.notify.settings import NtfySettings
from charger_agent.notify.teller import Notice
from service.local_time import iso_utc


async def to_webhook(url: str, tls: ssl.SSLContext | None, title: str, notice: Notice) -> None:
    fields = {"event": notice.event, "text": notice.text, "title": title}
    body = msgspec.json.encode(fields | {"id": notice.id, "at": iso_utc(notice.at)})
    await _post(url, tls, body, {"Content-Type": "application/json"})


async def to_ntfy(
    ntfy: NtfySettings, tls: ssl.SSLContext | None, title: str, notice: Notice
) -> None:
    headers = {
        "Content-Type": "text/plain; charset=utf-8",
        "Title": _header_text(title),
        "Tags": notice.event,
        "Priority": "high" if notice.event in ("short", "fault") else "default",
    }
    if ntfy.token:
        headers["Authorization"] = f"Bearer {ntfy.token}"
    await _post(ntfy.url, tls, notice.text.encode(), headers)


def _header_text(text: str) -> str:
    """ntfy decodes RFC 2047."""
    if text.isascii() and text.isprintable() and "=?" not in text:
        return text
    return f"=?UTF-8?B?{base64.b64encode(text.encode()).decode()}?="


async def _post(url: str, tls: ssl.SSLContext | None, body: bytes, headers: dict[str, str]) -> None:
    # A redirect would turn the POST into a GET, whose success would mean nothing.
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(TIMEOUT_SECONDS)) as client,
            client.post(
                url, data=body, headers=headers, ssl=tls or True, allow_redirects=False
            ) as answer,
        ):
            status = answer.status
    except (aiohttp.ClientError, OSError, ValueError) as error:
        raise no_connection(error) from None
    if status >= 300:
        raise NotSentError(Failure.LOGIN if status in (401, 403) else Failure.REFUSED, f"{status}")
