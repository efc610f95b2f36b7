"""Delivering what waits. Each channel has its own task, so none holds up another, or charging."""

import asyncio
import secrets
import ssl
from collections.abc import Awaitable, Callable
from functools import partial

import structlog

from charger_agent.notify import posting, texts
from charger_agent.notify.channel import Failure, NotSentError, Send
from charger_agent.notify.settings import NotifySettings, NtfySettings
from charger_agent.notify.teller import Notice, Teller
from charger_agent.view import Snapshot
from protocol.backoff import backoff
from protocol.parsing import InputError
from service.language import Language
from service.logs import Troubles

FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 1.0, 300.0

log = structlog.get_logger()


class Courier:
    def __init__(
        self,
        settings: NotifySettings,
        title: str,
        snapshot: Callable[[], Snapshot],
        language: Language | None,
    ) -> None:
        self._snapshot, self._language = snapshot, language
        self.teller = Teller(settings, snapshot().store, language)
        self._channels = _channels(settings, title)
        self._looked, self._troubles = asyncio.Event(), Troubles()

    async def run(self, next_cycle: Callable[[], Awaitable[object]]) -> None:
        async with asyncio.TaskGroup() as tasks:
            for channel in self._channels:
                tasks.create_task(self._deliver(channel))
            while True:
                await next_cycle()
                self.teller.look(self._snapshot())
                self._looked.set()
                self._looked.clear()

    async def test(self) -> dict[str, Failure | None]:
        """Try each channel once, now."""
        now, key = int(self._snapshot().now), f"test-{secrets.token_hex(4)}"
        notice = Notice(key, "test", texts.test(self._language), now, now)
        failures = await asyncio.gather(*(self._try(each, notice) for each in self._channels))
        return dict(zip(self._channels, failures, strict=True))

    async def _deliver(self, channel: str) -> None:
        teller, failures = self.teller, 0
        while True:
            while not (due := teller.due(channel)):
                failures = 0
                await self._looked.wait()
            failed = False
            for notice in due:
                if notice not in teller.due(channel):
                    continue
                if await self._try(channel, notice):
                    failed = True
                else:
                    teller.delivered(channel, notice)
            if failed:
                await asyncio.sleep(backoff(FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS, failures))
                failures += 1

    async def _try(self, channel: str, notice: Notice) -> Failure | None:
        matter = f"notify.{channel} does not work"
        try:
            await self._channels[channel](notice)
        except NotSentError as error:
            self._troubles.note(matter, str(error))
            return error.failure
        self._troubles.note(matter, None)
        log.info("told the driver", of=notice.event, by=channel)
        return None


def _channels(settings: NotifySettings, title: str) -> dict[str, Send]:
    try:
        tls = ssl.create_default_context(cafile=settings.ca_file) if settings.ca_file else None
    except OSError as error:
        cause = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"notify.ca_file: {settings.ca_file} cannot be used: {cause}") from None
    if tls:
        tls.load_default_certs()
    channels: dict[str, Send] = {}
    if settings.webhook:
        channels["webhook"] = partial(posting.to_webhook, settings.webhook, tls, title)
    if ntfy := settings.ntfy:
        topic = NtfySettings(url=ntfy) if isinstance(ntfy, str) else ntfy
        channels["ntfy"] = partial(posting.to_ntfy, topic, tls, title)
    if settings.email:
        from charger_agent.notify.mail import to_mailbox  # It takes memory.

        context = tls or ssl.create_default_context()
        channels["email"] = partial(to_mailbox, settings.email, context, title)
    return channels
