"""Key files: 64 hexadecimal digits, private to their owner."""

import logging
import secrets
from pathlib import Path

from protocol.errors import FormatError, UsageError
from protocol.host.files import write_atomically
from protocol.host.reading import read_file
from protocol.keys import KEY_SIZE
from protocol.text import decode_text

log = logging.getLogger(__name__)

_MOST_BYTES = 4096


def new_key() -> bytes:
    return secrets.token_bytes(KEY_SIZE)


def spell_key(key: bytes) -> bytes:
    return key.hex().encode() + b"\n"


def write_key(path: Path, key: bytes) -> None:
    write_atomically(path, spell_key(key), mode=0o600)


def read_key(path: Path) -> bytes:
    try:
        key = bytes.fromhex("".join(decode_text(read_file(path, _MOST_BYTES)).split()))
    except OSError as error:
        raise UsageError(f"cannot read the key file {path}: {error.strerror}") from None
    except (ValueError, FormatError):
        key = b""
    if len(key) != KEY_SIZE:
        raise UsageError(f"{path} is not a key file; use the station's own station.key")
    return key


def read_own_key(path: Path) -> bytes:
    """Read a key in an agent's home. An exposed one is made private again rather than refused,
    which would put a remote station out of reach."""
    key = read_key(path)
    if path.stat().st_mode & 0o077:
        try:
            path.chmod(0o600)
            log.warning("%s was open to other users; it is private again", path)
        except OSError:
            log.warning("%s is open to other users; run chmod 600 on it", path)
    return key
