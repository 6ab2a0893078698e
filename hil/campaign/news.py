"""Earthquakes that an agency reports during the campaign, and the alerts that they are owed."""

from collections.abc import Iterator
from contextlib import contextmanager
from email import message_from_bytes, policy
from typing import Self

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import Envelope

from hil.agents import free_port
from protocol.times import SECOND, format_time

PLACE = (35.0, 139.0)


class News:
    """Holds the mail server, on loopback, for the length of a `with` block."""

    def __init__(self) -> None:
        self._port = free_port()
        self._origins: list[str] = []
        self._letters: list[tuple[str, str]] = []  # the id and the text of each

    def __enter__(self) -> Self:
        self._server = Controller(self, "127.0.0.1", self._port, ready_timeout=60)
        self._server.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.stop()

    @property
    def settings(self) -> str:
        """For the top of centre.toml."""
        server = f'host = "127.0.0.1", port = {self._port}, security = "none"'
        return (
            f'mail = {{{server}, sender = "centre@net.example"}}\n'
            'mailing_list = [{name = "duty", to = ["duty@net.example"]}]\n'
        )

    def bulletin(self, now: int) -> bytes:
        """Of an earthquake ten minutes ago."""
        origin = format_time(now // SECOND * SECOND - 600 * SECOND)
        self._origins.append(origin[:19].replace("-", "/").replace("T", " "))
        row = f"{origin},{PLACE[0]},{PLACE[1]},10,3.2"
        return f"time,latitude,longitude,depth,magnitude\n{row}\n".encode()

    @contextmanager
    def outage(self) -> Iterator[None]:
        self.__exit__()
        yield
        self.__enter__()

    @property
    def reported(self) -> int:
        return len(self._origins)

    @property
    def unannounced(self) -> int:
        return sum(not self._alerts(origin) for origin in self._origins)

    @property
    def announced_twice(self) -> int:
        """A repeat with the same Message-ID does not count: after a crash, SMTP cannot avoid it."""
        return sum(len(self._alerts(origin)) > 1 for origin in self._origins)

    async def handle_DATA(self, server: object, session: object, envelope: Envelope) -> str:  # noqa: N802
        letter = message_from_bytes(envelope.original_content or b"", policy=policy.default)
        self._letters.append((str(letter["Message-ID"]), letter.get_content()))
        return "250 OK"

    def _alerts(self, origin: str) -> set[str]:
        return {name for name, text in self._letters if origin in text}
