"""A page's certificate and key, and the link to the page."""

import socket
import ssl
from pathlib import Path

from protocol.parsing import InputError
from service.address import Address


def server_context(certificate: Path, key: Path) -> ssl.SSLContext:
    for name, path, mark in (
        ("certificate", certificate, "BEGIN CERTIFICATE"),
        ("key", key, "PRIVATE KEY"),
    ):
        try:
            held = path.read_bytes()
        except OSError as error:
            raise InputError(f"web.{name}: {path} cannot be read: {error.strerror}") from None
        if mark.encode() not in held:
            raise InputError(f"web.{name}: {path} holds no {name} in PEM form")

    def no_passphrase() -> str:
        raise InputError(f"web.key: {key} has a passphrase: remove it with `openssl pkey`")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, no_passphrase)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise InputError(f"web.key: {key} is not the key of {certificate}") from None
        cause = (error.reason or "damaged").lower().replace("_", " ")
        raise InputError(f"web: {certificate} and {key} cannot be used: {cause}") from None
    return context


def link(listen: Address, *, secure: bool) -> str:
    """No browser can open "every address", so this machine's name stands for it."""
    host, port = listen
    place = Address((socket.gethostname(), port)) if host in ("0.0.0.0", "::") else listen
    return f"{'https' if secure else 'http'}://{place}/"
