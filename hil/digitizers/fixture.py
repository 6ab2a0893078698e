"""A digitizer on its port in the rig, where it can be unplugged."""

import logging
import socket
from contextlib import suppress
from pathlib import Path

from hil.digitizers.anyshake import AnyShake
from hil.digitizers.base import Digitizer, DigitizerSettings
from hil.digitizers.gcf import Gcf
from hil.digitizers.iio import Iio, IioPort
from hil.digitizers.seedlink import SeedLink
from hil.digitizers.text import Lines, Shake
from hil.ports.address import Address
from hil.ports.base import Port
from protocol.times import SECOND

log = logging.getLogger(__name__)

KINDS: dict[str, type[Digitizer]] = {
    "anyshake": AnyShake,
    "gcf": Gcf,
    "iio": Iio,
    "lines": Lines,
    "seedlink": SeedLink,
    "shake": Shake,
}


def address_of(name: str, settings: DigitizerSettings) -> Address:
    """Where a digitizer appears. Raises ValueError if its kind cannot be there."""
    port = settings.port
    if settings.kind == "iio":
        return Address("folder", port or name)
    if settings.kind == "shake":
        kind, _, number = (port or "udp:8888").partition(":")
        if kind != "udp" or not number.isdecimal() or not 0 < int(number) < 65_536:
            raise ValueError(f"{port!r} is not a UDP port on loopback; write udp:8888, say")
        return Address(kind, number=int(number))
    address = Address.parse(
        port or ("socket" if settings.kind == "seedlink" else f"pty:{name}.tty")
    )
    if settings.kind == "seedlink" and address.kind != "socket":
        raise ValueError(f"SeedLink needs a TCP port, not {port!r}; write socket:18000, say")
    return address


class _UdpPort(Port):
    """Sends each line to loopback as a datagram."""

    def __init__(self, digitizer: Digitizer, number: int) -> None:
        super().__init__(digitizer, False)
        self._target, self.url = ("127.0.0.1", number), f"127.0.0.1:{number}"
        self._sender = socket.socket(type=socket.SOCK_DGRAM)

    def serve(self, now: float) -> None:
        for datagram in self.socket.read(now).splitlines():
            with suppress(OSError):
                self._sender.sendto(datagram, self._target)

    def interests(self, now: float) -> dict[int, int]:
        return {}

    def close(self) -> None:
        self._sender.close()


class Fixture(Port):
    """Unplugged, the port vanishes and the digitizer samples on. It comes back in its place."""

    def __init__(
        self, name: str, settings: DigitizerSettings, folder: Path, now: float, utc: int
    ) -> None:
        self.digitizer = KINDS[settings.kind](settings, now - utc % SECOND / SECOND, utc)
        super().__init__(self.digitizer, False)
        self._name, self._folder, self._address = name, folder, address_of(name, settings)
        self._unplugs = sorted(now + seconds for seconds in settings.unplug_at)
        self._back_at = now
        self._port: Port | None = self._open()
        self.url = self._port.url
        if self._address.kind in ("socket", "rfc2217"):
            self._address = self._address._replace(number=int(self.url.rpartition(":")[2]))

    def unplug(self, now: float, seconds: float) -> None:
        log.info("%s: unplugged for %g s", self._name, seconds)
        self.close()
        self.digitizer.set_dtr(False, now)
        self._back_at = now + seconds

    def serve(self, now: float) -> None:
        if self._unplugs and self._unplugs[0] <= now:
            self.unplug(self._unplugs.pop(0), self.digitizer.settings.unplug_seconds)
        if self._port is None and now >= self._back_at:
            self._port = self._open()
        if self._port:
            self._port.serve(now)
        else:
            self.digitizer.read(now)

    def interests(self, now: float) -> dict[int, int]:
        return self._port.interests(now) if self._port else {}

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port = None

    def _open(self) -> Port:
        digitizer, address = self.digitizer, self._address
        if isinstance(digitizer, Iio):
            return IioPort(digitizer, (self._folder / address.path).absolute())
        if address.kind == "udp":
            return _UdpPort(digitizer, address.number)
        return address.open(digitizer, True, self._folder)
