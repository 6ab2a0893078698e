"""Where bulletins come from, and how they become events."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from centre_agent.earth.zones import checked_zone
from centre_agent.formats.information import PlungeFrom
from protocol.errors import FormatError, UsageError
from protocol.host.portsettings import Baud
from protocol.host.reading import read_file
from protocol.host.settings import between
from protocol.text import decode_text

_MOST_PASSWORD_BYTES = 4096

Zone = Annotated[str, checked_zone]
Period = Annotated[float, between(0.1, 86_400)]
TcpPort = Annotated[int, between(1, 65_535)]


def checked_url(text: str) -> str:
    if not text.lower().startswith(("http://", "https://")):
        raise ValueError("must begin with http:// or https://")
    return text.strip()


@dataclass(frozen=True, kw_only=True)
class Account:
    """On a mail server."""

    host: str
    port: TcpPort | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: str | None = None
    ca_file: str | None = None

    def __post_init__(self) -> None:
        if bool(self.user) != bool(self.password or self.password_file):
            raise ValueError("a login needs both user, and password or password_file")

    def secret(self, home: Path) -> str:
        if not self.password_file:
            return self.password or ""
        path = home / self.password_file
        try:
            text = decode_text(read_file(path, _MOST_PASSWORD_BYTES))
        except OSError as error:
            raise UsageError(f"cannot read {path}: {error.strerror}") from None
        except FormatError as error:
            raise UsageError(f"{path}: {error}") from None
        lines = [line for line in text.split("\n") if line.strip()]
        if len(lines) != 1:
            raise UsageError(f"{path} has {len(lines)} lines; it must hold the password alone")
        return lines[0]  # with its spaces, which may be part of it


@dataclass(frozen=True)
class SerialFeed:
    port: str
    baud: Baud = 9600
    framing: Literal["8n1", "7e1", "7o1"] = "8n1"
    quiet_seconds: Period = 2.0
    timezone: Zone | None = None


@dataclass(frozen=True)
class FolderFeed:
    path: str
    poll_seconds: Period = 1.0
    timezone: Zone | None = None


@dataclass(frozen=True, kw_only=True)
class ImapFeed(Account):
    security: Literal["starttls", "tls", "none"] = "tls"
    mailbox: str = "INBOX"
    poll_seconds: Period = 15.0
    timezone: Zone | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.user:
            raise ValueError("the setting user is missing")


@dataclass(frozen=True)
class FdsnFeed:
    url: Annotated[str, checked_url]
    query: dict[str, Any] = field(default_factory=dict)
    hours: Annotated[float, between(0.1, 10_000)] = 24.0
    poll_seconds: Period = 60.0


@dataclass(frozen=True)
class BulletinSettings:
    senders: list[str] | None = None
    plunge_from: PlungeFrom | None = None
    serial: list[SerialFeed] = field(default_factory=list)
    folder: list[FolderFeed] = field(default_factory=list)
    maildir: list[FolderFeed] = field(default_factory=list)
    imap: list[ImapFeed] = field(default_factory=list)
    fdsn: list[FdsnFeed] = field(default_factory=list)


@dataclass(frozen=True)
class EventSettings:
    stale_days: Annotated[float, between(0)] = 1.0
    same_seconds: Annotated[float, between(0, 600)] = 8.0
    same_km: Annotated[float, between(0)] = 100.0
    regions: str | None = None
    region_property: str = "name"
