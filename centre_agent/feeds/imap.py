"""An IMAP mailbox. It is read by UID, so people may read the same mail without harm."""

import imaplib
import re
from contextlib import suppress
from typing import Any

from sqlalchemy.orm import Session

from centre_agent.config.feeds import ImapFeed
from centre_agent.feeds.feed import deliver
from centre_agent.feeds.intake import MOST_BYTES, Intake
from centre_agent.home import Home
from centre_agent.mail.smtp import tls_context
from centre_agent.net.meter import ExcessError, Meter
from centre_agent.store import jobs
from protocol.errors import SeisdialError
from protocol.text import printable

_TIMEOUT = 30.0
_LONGEST_ANSWER, _MOST_LINES = MOST_BYTES + 1_000_000, 100_000  # for each command


class _Client(imaplib.IMAP4):
    """imaplib keeps any number of lines, and makes room for whatever size is announced."""

    file: Any

    def __init__(self, *args: Any, **options: Any) -> None:
        self._meter, self._lines = Meter(_LONGEST_ANSWER), 0
        super().__init__(*args, **options)

    def send(self, data: Any) -> None:
        self._meter.renew(_LONGEST_ANSWER)
        self._lines = 0
        super().send(data)

    def readline(self) -> bytes:
        self.file = self._meter.around(self.file)  # STARTTLS makes a new one
        self._lines += 1
        if self._lines > _MOST_LINES:
            raise ExcessError(f"the server's answer has over {_MOST_LINES:,} lines")
        return super().readline()

    def read(self, size: int) -> bytes:
        self._meter.check_room(size)
        return super().read(size)


class _SecureClient(_Client, imaplib.IMAP4_SSL):
    pass


class Imap:
    """At first it takes what is unread, and from then on all that is new. It changes nothing."""

    def __init__(self, home: Home, settings: ImapFeed) -> None:
        self._home, self._settings = home, settings
        self._intake = Intake(home, settings.timezone)
        self._name = f"imap {settings.user} {settings.host} {settings.mailbox}"
        self._server: imaplib.IMAP4 | None = None

    def poll(self) -> None:
        try:
            self._read(self._server or self._connect())
        except imaplib.IMAP4.error as error:
            self.close()
            raise SeisdialError(f"the server says: {printable(str(error))}") from None
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        server, self._server = self._server, None
        if server:
            with suppress(OSError):
                server.shutdown()

    def _connect(self) -> imaplib.IMAP4:
        s, context = self._settings, tls_context(self._settings, self._home.path)
        server: imaplib.IMAP4
        if s.security == "tls":
            server = _SecureClient(s.host, s.port or 993, ssl_context=context, timeout=_TIMEOUT)
        else:
            server = _Client(s.host, s.port or 143, _TIMEOUT)
        self._server = server
        if s.security == "starttls":
            server.starttls(context)
        password = s.secret(self._home.path)
        if password.isascii():
            server.login(s.user or "", password)
        else:
            server.authenticate("PLAIN", lambda _: f"\0{s.user}\0{password}".encode())
        return server

    def _read(self, server: imaplib.IMAP4) -> None:
        mailbox = re.sub(r'(["\\])', r"\\\1", self._settings.mailbox)
        _checked(server.select(f'"{mailbox}"', readonly=True))
        validity = _checked(("OK", server.response("UIDVALIDITY")[1])).decode()
        with Session(self._home.engine) as session:
            known, last = jobs.recall(session, self._name, (None, 0))
        if known != validity:  # the first time, or the server has numbered the mail anew
            newest = max(_search(server, "ALL"), default=0)
            for uid in _search(server, "UNSEEN"):
                self._take(server, uid)
            self._reached(validity, newest)
            return
        for uid in _search(server, f"UID {last + 1}:*"):
            if uid > last:  # that range always includes the newest
                self._take(server, uid)
                self._reached(validity, uid)

    def _take(self, server: imaplib.IMAP4, uid: int) -> None:
        status, parts = server.uid("FETCH", str(uid), f"(BODY.PEEK[]<0.{MOST_BYTES + 1}>)")
        if status != "OK":
            raise imaplib.IMAP4.error(f"mail {uid} cannot be fetched")
        name = f"{self._settings.mailbox}-{uid}.eml"
        for data in (part[1] for part in parts if isinstance(part, tuple)):
            if len(data) > MOST_BYTES:
                reason = f"it is over {MOST_BYTES // 10**6} MB; this is only its beginning"
                self._intake.refuse(data[:65_536], name, reason)
            else:
                deliver(self._intake, data, name, is_letter=True)

    def _reached(self, validity: str, uid: int) -> None:
        with jobs.writing(self._home.engine) as session:
            jobs.remember(session, self._name, [validity, uid])


def _search(server: imaplib.IMAP4, criteria: str) -> list[int]:
    return sorted(map(int, _checked(server.uid("SEARCH", criteria)).split()))


def _checked(reply: tuple[str, list[bytes | None]]) -> bytes:
    status, lines = reply
    text = b" ".join(filter(None, lines))
    if status != "OK":
        raise imaplib.IMAP4.error(text.decode(errors="replace"))
    return text
