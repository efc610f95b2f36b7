"""Sending by e-mail."""

import asyncio
import base64
import contextlib
import smtplib
import ssl
import threading
from concurrent.futures import Future
from datetime import UTC, datetime
from email import policy
from email.message import EmailMessage

from charger_agent.notify.channel import TIMEOUT_SECONDS, Failure, NotSentError, no_connection
from charger_agent.notify.settings import EmailSettings
from charger_agent.notify.teller import Notice

IMPLICIT_TLS_PORT = 465


async def to_mailbox(
    settings: EmailSettings, tls: ssl.SSLContext, title: str, notice: Notice
) -> None:
    done: Future[None] = Future()

    def work() -> None:
        if done.set_running_or_notify_cancel():
            try:
                _send(settings, tls, _message(settings, title, notice))
                done.set_result(None)
            except Exception as error:
                done.set_exception(error)

    # Not the loop's own threads: it waits for those when the agent stops.
    threading.Thread(target=work, daemon=True).start()
    try:
        await asyncio.wrap_future(done)
    except smtplib.SMTPAuthenticationError as error:
        raise NotSentError(Failure.LOGIN, str(error.smtp_code)) from None
    except smtplib.SMTPServerDisconnected as error:
        raise no_connection(error) from None
    except smtplib.SMTPException as error:
        raise NotSentError(Failure.REFUSED, str(error)) from None
    except (OSError, ValueError) as error:
        raise no_connection(error) from None


def _message(settings: EmailSettings, title: str, notice: Notice) -> EmailMessage:
    message = EmailMessage(policy.SMTP.clone(cte_type="7bit"))
    message["From"], message["To"] = settings.sender or settings.to, settings.to
    # The library would decode anything in a name that looks like an encoded word.
    subject = f"{title}: {notice.text.splitlines()[0]}".replace("=?", "= ?")
    message["Subject"] = " ".join(subject.split())
    message["Date"] = datetime.fromtimestamp(notice.at, UTC)
    message["Message-ID"] = f"<{notice.id}@fairplug.invalid>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(notice.text)
    return message


def _send(settings: EmailSettings, tls: ssl.SSLContext, message: EmailMessage) -> None:
    host, port = settings.host, settings.port
    security = settings.security or ("tls" if port == IMPLICIT_TLS_PORT else "starttls")
    server = (
        smtplib.SMTP_SSL(host, port, timeout=TIMEOUT_SECONDS, context=tls)
        if security == "tls"
        else smtplib.SMTP(host, port, timeout=TIMEOUT_SECONDS)
    )
    with contextlib.closing(server):
        if security == "starttls":
            server.starttls(context=tls)
        if settings.username and settings.password:
            _log_in(server, settings.username, settings.password)
        server.send_message(message)
        with contextlib.suppress(OSError):  # It has been taken, and must not be sent again.
            server.quit()


def _log_in(server: smtplib.SMTP, username: str, password: str) -> None:
    if (username + password).isascii():
        server.login(username, password)
        return
    # smtplib's own login cannot send UTF-8.
    server.ehlo_or_helo_if_needed()
    secret = base64.b64encode(f"\0{username}\0{password}".encode()).decode()
    code, reply = server.docmd("AUTH", f"PLAIN {secret}")
    if code != 235:
        raise smtplib.SMTPAuthenticationError(code, reply)
