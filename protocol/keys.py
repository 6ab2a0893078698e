"""A station's key, and everything that is derived from it with HMAC-SHA-256."""

import hmac

from protocol.errors import CallError

KEY_SIZE = 32
NONCE_SIZE = 16
PROOF_SIZE = 16
TAG_SIZE = 12


def _derive(key: bytes, purpose: bytes, transcript: bytes) -> bytes:
    return hmac.digest(key, b"seisdial " + purpose + b"\0" + transcript, "sha256")


def proof(key: bytes, transcript: bytes) -> bytes:
    """What the answerer shows for the greetings in `transcript`, which hold both nonces."""
    return _derive(key, b"welcome", transcript)[:PROOF_SIZE]


class Seal:
    """Authenticates the messages of one direction of one call.

    The key depends on both nonces and each tag on the message's number, so a message cannot be
    changed, repeated, reordered, turned round or moved to another call.
    """

    def __init__(self, key: bytes, transcript: bytes, *, from_answerer: bool) -> None:
        self._key = _derive(key, b"answerer" if from_answerer else b"caller", transcript)
        self._count = 0

    def apply(self, message: bytes) -> bytes:
        return message + self._next_tag(message)

    def verify(self, sealed: bytes) -> bytes:
        message, tag = sealed[:-TAG_SIZE], sealed[-TAG_SIZE:]
        if not hmac.compare_digest(tag, self._next_tag(message)):
            raise CallError("a message failed authentication: wrong key, or changed on the way")
        return message

    def _next_tag(self, message: bytes) -> bytes:
        number, self._count = self._count, self._count + 1
        return hmac.digest(self._key, number.to_bytes(8) + message, "sha256")[:TAG_SIZE]
