"""Secrets made at install, never defaults, in files that only their owner can read."""

import os
import re
import secrets
from pathlib import Path

import structlog

from protocol.parsing import InputError

_UNMISTAKABLE = "ABCDEFGHJKMNPQRSTUVWXYZ23456789"


def write_private(path: Path, text: str) -> None:
    """Replace `path` in one step. At no moment can anyone else read it."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def password_in(path: Path, *, renew: bool = False) -> str:
    """The password in `path`, made first if there is none. It has 59 bits, and is easy to type."""
    try:
        if not renew and (password := path.read_text().strip()):
            return password
    except FileNotFoundError:
        pass
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    password = "-".join("".join(secrets.choice(_UNMISTAKABLE) for _ in range(4)) for _ in range(3))
    write_private(path, password + "\n")
    return password


def warn_if_exposed(settings: Path) -> None:
    holds_secret = re.search(
        rb"^[^#\n]*\b(password|token|postgres):", settings.read_bytes(), re.MULTILINE
    )
    if holds_secret and settings.stat().st_mode & 0o004:
        structlog.get_logger().warning("anyone can read a secret", mend=f"chmod 600 {settings}")
