"""Earthquakes that an agency reports during the campaign, and the alerts that they are owed."""

from hil.mailbox import Mailbox
from protocol.times import SECOND, format_time

PLACE = (35.0, 139.0)


class News:
    def __init__(self, mailbox: Mailbox) -> None:
        self.mailbox = mailbox
        self._origins: list[str] = []

    @property
    def settings(self) -> str:
        """For the top of centre.toml."""
        server = f'host = "127.0.0.1", port = {self.mailbox.port}, security = "none"'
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

    def _alerts(self, origin: str) -> set[str]:
        mails = self.mailbox.received
        return {str(mail["Message-ID"]) for mail in mails if origin in mail.get_content()}
