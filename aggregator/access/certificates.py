"""A private certificate authority, and a server certificate signed by it."""

import ipaddress
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from protocol.parsing import InputError
from service.private import write_private

YEARS = 10
# A Pi has no clock of its own, and must be able to connect before it has learnt the time.
_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
_SIGNS_ONLY = x509.KeyUsage(False, False, False, False, False, True, True, False, False)


def make_certificates(folder: Path, hosts: Sequence[str]) -> None:
    """An authority that is there already is kept, so that enrolled chargers go on trusting it."""
    try:
        names = x509.SubjectAlternativeName(map(_host_name, hosts))
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "ca.key").exists():
            if (folder / "ca.pem").exists():
                raise InputError(f"{folder} has a ca.pem but not its ca.key")
            key = _new_key(folder / "ca.key")
            _sign(
                folder / "ca.pem",
                "Fairplug authority",
                key,
                key,
                x509.BasicConstraints(True, 0),
                _SIGNS_ONLY,
            )
        authority = serialization.load_pem_private_key((folder / "ca.key").read_bytes(), None)
        if not isinstance(authority, ec.EllipticCurvePrivateKey):
            raise InputError(f"{folder}/ca.key was not made by this command")
        usage = x509.ExtendedKeyUsage([x509.oid.ExtendedKeyUsageOID.SERVER_AUTH])
        _sign(
            folder / "server.pem",
            "Fairplug broker",
            _new_key(folder / "server.key"),
            authority,
            names,
            usage,
        )
    except (OSError, ValueError) as error:
        raise InputError(f"the certificates cannot be made: {error}") from None


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _new_key(path: Path) -> ec.EllipticCurvePrivateKey:
    key = ec.generate_private_key(ec.SECP256R1())
    form = serialization.PrivateFormat.PKCS8
    write_private(
        path,
        key.private_bytes(serialization.Encoding.PEM, form, serialization.NoEncryption()).decode(),
    )
    return key


def _sign(
    path: Path,
    subject: str,
    key: ec.EllipticCurvePrivateKey,
    authority: ec.EllipticCurvePrivateKey,
    *extensions: x509.ExtensionType,
) -> None:
    issuer, owner = (
        x509.Name.from_rfc4514_string(f"CN={n}") for n in ("Fairplug authority", subject)
    )
    until = datetime.now(UTC) + timedelta(days=365 * YEARS * (3 if key is authority else 1))
    builder = x509.CertificateBuilder(
        issuer, owner, key.public_key(), x509.random_serial_number(), _VALID_FROM, until
    )
    for extension in (
        *extensions,
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.public_key()),
    ):
        builder = builder.add_extension(
            extension, isinstance(extension, x509.BasicConstraints | x509.KeyUsage)
        )
    path.write_bytes(
        builder.sign(authority, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
    )
