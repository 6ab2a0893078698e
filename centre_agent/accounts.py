"""The operators who may log in. Like the stations' keys, their hashes stay out of the database."""

import hashlib
import hmac
import re
import secrets
import unicodedata
from contextlib import suppress
from pathlib import Path

from centre_agent.home import Home
from protocol.errors import UsageError
from protocol.host.files import make_folder, write_atomically

LEAST_LETTERS, MOST_LETTERS = 10, 1000
_NAME = re.compile(r"[a-z0-9][a-z0-9._@-]{0,63}")
_COST = 2**15, 8, 3  # scrypt's N, r and p: 32 MB
_MOST_MEMORY = 2**28


class Accounts:
    def __init__(self, home: Home) -> None:
        self._folder = home.shared / "keys" / "operators"

    def names(self) -> list[str]:
        return sorted(filter(_NAME.fullmatch, (path.name for path in self._folder.glob("*"))))

    def set_password(self, name: str, password: str) -> bool:
        """Tells whether the account is new."""
        if not (path := self._file(name)):
            raise UsageError("a name has up to 64 letters, digits or . _ @ -, and a letter first")
        if not LEAST_LETTERS <= len(password) <= MOST_LETTERS:
            raise UsageError(f"a password has from {LEAST_LETTERS} to {MOST_LETTERS} characters")
        make_folder(self._folder)
        self._folder.parent.chmod(0o700)
        is_new = not path.exists()
        write_atomically(
            path, f"{_hashed(password, secrets.token_hex(16), *_COST)}\n".encode(), 0o600
        )
        return is_new

    def remove(self, name: str) -> None:
        if not (path := self._file(name)) or not path.exists():
            raise UsageError(f"there is no operator {name}; see operator list")
        path.unlink()

    def hash_of(self, name: str) -> str:
        """Empty for an unknown name. It changes whenever the password is set."""
        with suppress(FileNotFoundError, UnicodeError):
            return path.read_text("utf-8").strip() if (path := self._file(name)) else ""
        return ""

    def verify(self, name: str, password: str) -> str | None:
        """The account's hash, if this is its password. An unknown name takes as long."""
        known = self.hash_of(name)
        try:
            _, n, r, p, salt, _ = known.split("$")
            given = _hashed(password, salt, int(n), int(r), int(p))
        except ValueError:
            given = _hashed(password, "00", *_COST)
        return known if hmac.compare_digest(given.encode(), known.encode()) else None

    def _file(self, name: str) -> Path | None:
        return self._folder / name.lower() if _NAME.fullmatch(name.lower()) else None


def _hashed(password: str, salt: str, n: int, r: int, p: int) -> str:
    secret = unicodedata.normalize("NFKC", password).encode(errors="replace")
    key = hashlib.scrypt(secret, salt=bytes.fromhex(salt), n=n, r=r, p=p, maxmem=_MOST_MEMORY)
    return f"scrypt${n}${r}${p}${salt}${key.hex()}"
