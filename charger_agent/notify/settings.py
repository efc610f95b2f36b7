"""The `notify` section. Reading it loads nothing that sends."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, field

from service.local_time import TimeOfDay
from service.settings import Section

Event = Literal["short", "fault", "not_plugged_in", "bill"]
Url = Annotated[
    str, Meta(pattern=r"^https?://[^\s/]+\S*\Z", description="an http:// or https:// URL")
]
Topic = Annotated[
    str,
    Meta(
        pattern=r"^https?://[^\s/]+/\S+\Z",
        description="a topic's URL, such as https://ntfy.sh/a-long-secret-name",
    ),
]
Mailbox = Annotated[
    str,
    Meta(
        pattern=r"^[\w.!#$%&'*+/=?^`{|}~-]+@[\w.-]+\Z",
        description="one address, such as anna@example.org",
    ),
]
Token = Annotated[str, Meta(pattern=r"^[!-~]+\Z", description="a token with no spaces")]


class NtfySettings(Section, frozen=True, kw_only=True):
    url: Topic
    token: Token | None = None


class EmailSettings(Section, frozen=True, kw_only=True):
    to: Mailbox
    sender: Mailbox | None = field(default=None, name="from")
    host: Annotated[str, Meta(min_length=1)]
    port: Annotated[int, Meta(ge=1, le=0xFFFF)] = 587
    security: Literal["starttls", "tls", "none"] | None = None
    username: str | None = None
    password: str | None = None

    def __post_init__(self) -> None:
        if (self.username is None) != (self.password is None):
            raise ValueError("a login needs both `username` and `password`")
        if self.password and self.security == "none":
            raise ValueError("a password is never sent with `security: none`")


class NotifySettings(Section, frozen=True, kw_only=True):
    webhook: Url | None = None
    ntfy: Topic | NtfySettings | None = None
    email: EmailSettings | None = None
    events: tuple[Event, ...] = ("short", "fault", "not_plugged_in", "bill")
    not_plugged_in_at: TimeOfDay | None = None
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        if not self.channels:
            raise ValueError("name a `webhook`, `ntfy` or `email` to send to")

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(name for name in ("webhook", "ntfy", "email") if getattr(self, name))
