"""Who is logged in. Sessions are kept in memory, so no visitor causes a write."""

import base64
import hashlib
import hmac
import logging
import secrets
import threading
from typing import NamedTuple

from centre_agent.accounts import MOST_LETTERS, Accounts
from centre_agent.home import Home
from centre_agent.web.rates import Rate
from centre_agent.web.wire import RequestError, busy
from protocol.text import printable
from protocol.times import HOUR

log = logging.getLogger(__name__)

COOKIE = "seisdial"
LIFE = 12 * HOUR
_TRIES, _TRIES_AT_ONE_NAME, _SECONDS = 5, 30, 300
_AT_ONCE, _MOST_WAITING = 2, 8  # hashes, each of which takes 32 MB
_MOST_SESSIONS = 1000


class Login(NamedTuple):
    name: str
    password_hash: str
    token: str  # which each of its forms must bring back
    expires: int


class Logins:
    def __init__(self, home: Home) -> None:
        self._accounts, self._clock = Accounts(home), home.clock
        self._by_client = Rate(_TRIES, _SECONDS, home.clock)
        self._by_name = Rate(_TRIES_AT_ONE_NAME, _SECONDS, home.clock)
        self._hashing = threading.Semaphore(_AT_ONCE)
        self._waiting = threading.Semaphore(_MOST_WAITING)
        self._sessions: dict[bytes, Login] = {}
        self._secret = secrets.token_bytes(32)

    def open(self, client: str, name: str, password: str, cookie: str = "") -> str | None:
        """Returns the session's cookie, unless the name or the password is wrong."""
        name = printable(name.strip().lower(), 100)
        if not (self._by_client.admits(client) and self._by_name.admits(name)):
            raise RequestError("too many tries; wait a minute", 429)
        if not self._waiting.acquire(blocking=False):
            raise busy()
        try:
            with self._hashing:
                known = self._accounts.verify(name, password[: MOST_LETTERS + 1])
        finally:
            self._waiting.release()
        if not known:
            log.warning("a login from %s failed", client)
            return None
        self._by_client.refund(client)
        self._by_name.refund(name)
        cookie = cookie or secrets.token_urlsafe(32)
        login = Login(name, known, secrets.token_urlsafe(24), self._clock() + LIFE)
        self._sessions[self._key(cookie)] = login
        for oldest in list(self._sessions)[:-_MOST_SESSIONS]:
            self._sessions.pop(oldest, None)
        return cookie

    def find(self, cookie: str) -> Login | None:
        """A session ends with its account, or with a new password."""
        login = self._sessions.get(self._key(cookie))
        if login and self._clock() < login.expires:
            return login if self._accounts.hash_of(login.name) == login.password_hash else None
        return None

    def close(self, cookie: str) -> None:
        self._sessions.pop(self._key(cookie), None)

    def find_basic(self, client: str, header: str) -> Login | None:
        """For programs, which send the password each time: it is hashed only the first."""
        scheme, _, secret = header.partition(" ")
        if scheme.lower() != "basic":
            return None
        try:
            name, _, password = base64.b64decode(secret).decode().partition(":")
        except ValueError:
            return None
        if not (self.find(header) or self.open(client, name, password, header)):
            raise RequestError("the name or the password is wrong", 401)
        return self.find(header)

    def _key(self, cookie: str) -> bytes:
        return hmac.digest(self._secret, cookie.encode(errors="replace"), hashlib.sha256)
