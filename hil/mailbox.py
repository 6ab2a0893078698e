"""A mail server on loopback, which keeps what the centre sends it."""

from collections.abc import Iterator
from contextlib import contextmanager
from email import message_from_bytes, policy
from email.message import EmailMessage
from typing import Any, Self

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import Envelope

from hil.agents import free_port


class Mailbox:
    """It listens for the length of a `with` block. `options` are for aiosmtpd's SMTP."""

    def __init__(self, **options: Any) -> None:
        self.port = free_port()
        self.received: list[EmailMessage] = []
        self.recipients: list[list[str]] = []  # of each mail's envelope
        self._options = options

    def __enter__(self) -> Self:
        self._server = Controller(
            self, "127.0.0.1", self.port, ready_timeout=60, server_hostname="rig", **self._options
        )
        self._server.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.stop()

    @contextmanager
    def outage(self) -> Iterator[None]:
        self.__exit__()
        yield
        self.__enter__()

    async def handle_DATA(self, server: object, session: object, envelope: Envelope) -> str:  # noqa: N802
        data = (envelope.original_content or b"").replace(b"\r\n", b"\n")
        self.recipients.append(envelope.rcpt_tos)
        self.received.append(message_from_bytes(data, policy=policy.default))
        return "250 OK"
