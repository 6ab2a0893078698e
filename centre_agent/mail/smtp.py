"""Hands one message to the mail server."""

import smtplib
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.message import EmailMessage
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from centre_agent.config.feeds import Account
from centre_agent.config.mail import MailServer
from centre_agent.net.meter import Meter
from centre_agent.store.jobs.runner import HopelessError
from protocol.errors import SeisdialError, UsageError
from protocol.text import printable

_TIMEOUT = 60.0
_LONGEST_REPLY = 65_536  # bytes
_PORTS = {"starttls": 587, "tls": 465, "none": 25}


class Refusal(NamedTuple):
    is_final: bool
    reason: str


class _Smtp(smtplib.SMTP):
    """smtplib takes a reply of any number of lines."""

    @cached_property
    def _meter(self) -> Meter:
        return Meter(_LONGEST_REPLY)

    def getreply(self) -> tuple[int, bytes]:
        self._meter.renew(_LONGEST_REPLY)
        if self.file is None and self.sock:
            self.file = self._meter.around(self.sock.makefile("rb"))
        return super().getreply()


class _SecureSmtp(_Smtp, smtplib.SMTP_SSL):
    pass


def tls_context(account: Account, home: Path) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=account.ca_file and home / account.ca_file)
    except OSError as error:
        raise UsageError(f"cannot use the ca_file {account.ca_file}: {error.strerror}") from None


@contextmanager
def sent(
    server: MailServer, home: Path, message: EmailMessage, to: list[str]
) -> Iterator[dict[str, Refusal]]:
    """Yields the recipients that were refused, the moment that the server has taken the message."""
    with _connected(server, home) as smtp:
        try:
            refused = smtp.send_message(message, server.sender, to)
        except smtplib.SMTPRecipientsRefused as error:
            # After a 421, the server has not heard of the remaining recipients.
            refused = {name: error.recipients.get(name, (421, b"closing")) for name in to}
        except smtplib.SMTPDataError as error:
            if error.smtp_code >= 500:
                raise HopelessError(_reply(error.smtp_code, error.smtp_error)) from None
            raise
        yield {
            name: Refusal(code >= 500, _reply(code, text)) for name, (code, text) in refused.items()
        }


@contextmanager
def _connected(server: MailServer, home: Path) -> Iterator[smtplib.SMTP]:
    port, context = server.port or _PORTS[server.security], tls_context(server, home)
    smtp: smtplib.SMTP | None = None
    try:
        if server.security == "tls":
            smtp = _SecureSmtp(server.host, port, timeout=_TIMEOUT, context=context)
        else:
            smtp = _Smtp(server.host, port, timeout=_TIMEOUT)
        if server.security == "starttls":
            smtp.starttls(context=context)
        if server.user:
            smtp.login(server.user, server.secret(home))
        yield smtp
        with suppress(OSError):
            smtp.quit()
    except smtplib.SMTPResponseException as error:
        raise SeisdialError(f"{server.host}: {_reply(error.smtp_code, error.smtp_error)}") from None
    except ssl.SSLCertVerificationError as error:
        raise SeisdialError(
            f"{server.host}:{port}: its certificate is not trusted: {error.verify_message}; "
            "if it is your own, name it as mail.ca_file"
        ) from None
    except UnicodeError:
        raise UsageError("mail.host, user and password must be in ASCII") from None
    except OSError as error:
        raise SeisdialError(f"{server.host}:{port}: {error.strerror or error}") from None
    finally:
        if smtp:
            smtp.close()


def _reply(code: int, text: bytes | str) -> str:
    words = text.decode(errors="replace") if isinstance(text, bytes) else text
    return printable(f"{code} {' '.join(words.split())}")
