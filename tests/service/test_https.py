import socket
import ssl

import aiohttp
import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from protocol.parsing import InputError
from service.address import Address
from service.web.serving import serving
from service.web.site import Site, WebSettings


@pytest.fixture
def authority(tmp_path):
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "page.pem")
    issued.private_key_pem.write_to_path(tmp_path / "page.key")
    authority.private_key_pem.write_to_path(tmp_path / "other.key")
    locked = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"secret"),
    )
    (tmp_path / "locked.key").write_bytes(locked)
    (tmp_path / "code").write_text("open sesame")
    return authority


def settings(folder, certificate="page.pem", key="page.key", host="127.0.0.1"):
    return WebSettings(
        listen=Address((host, 8443)),
        password_file=folder / "code",
        certificate=certificate and folder / certificate,
        key=key and folder / key,
    )


async def test_a_login_over_https_gets_a_secure_cookie(tmp_path, authority):
    web, trust = settings(tmp_path), ssl.create_default_context()
    authority.configure_trust(trust)
    app = Site("charger_agent.web", web.password_file, 60).application()
    async with serving(app, "127.0.0.1", 0, web.tls()) as port, aiohttp.ClientSession() as client:
        origin = f"https://127.0.0.1:{port}"
        answer = await client.post(
            f"{origin}/login",
            data={"password": "open sesame"},
            headers={"Origin": origin},
            ssl=trust,
            allow_redirects=False,
        )
    assert [cookie["secure"] for cookie in answer.cookies.values()] == [True]


@pytest.mark.parametrize(
    ("certificate", "key", "error"),
    [
        ("gone.pem", "page.key", r"web.certificate: .*gone.pem cannot be read: No such file"),
        ("page.key", "page.pem", "holds no certificate"),
        ("page.pem", "page.pem", "holds no key"),
        ("page.pem", "other.key", "is not the key of"),
        ("page.pem", "locked.key", "has a passphrase"),
    ],
)
def test_a_bad_file_is_named(tmp_path, authority, certificate, key, error):
    with pytest.raises(InputError, match=error):
        settings(tmp_path, certificate, key).tls()


def test_half_a_pair_is_refused(tmp_path):
    with pytest.raises(ValueError, match="both"):
        settings(tmp_path, key=None)


def test_the_link_can_be_opened(tmp_path):
    assert settings(tmp_path, host="0.0.0.0").url == f"https://{socket.gethostname()}:8443/"
    assert settings(tmp_path, None, None, "::1").url == "http://[::1]:8443/"
