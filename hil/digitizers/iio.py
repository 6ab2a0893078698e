"""A buffered converter behind Linux's Industrial I/O: a folder for sysfs, and a FIFO for a node."""

import os
import shutil
import struct
from contextlib import suppress
from pathlib import Path

from hil.digitizers.base import Digitizer, DigitizerSettings
from hil.ports.base import Port
from protocol.errors import UsageError
from protocol.times import SECOND

_DEVICE = "iio:device0"
# Of several types, to try a reader. Bits that they leave unused are not zero.
ELEMENTS = {
    "voltage0": "be:s24/32>>8",
    "voltage1": "le:s16/16>>0",
    "voltage2": "le:s24/32>>4",
    "timestamp": "le:s64/64>>0",
}


class Iio(Digitizer):
    def __init__(self, settings: DigitizerSettings, now: float, utc: int) -> None:
        super().__init__(settings, now, utc)
        self.enabled: list[str] = []

    def _encode(self, first: int) -> list[bytes]:
        a, b, c = (int(self.ground(channel, first, 1)[0]) for channel in range(3))
        words = {
            "voltage0": struct.pack(">i", a << 8 | 0xFF),
            "voltage1": struct.pack("<h", max(-32_768, min(b, 32_767))),
            "voltage2": struct.pack("<I", (c & 0xFFFFFF) << 4 | 0xA000_0005),
            "timestamp": struct.pack("<q", round((self.began + first * self.period) * SECOND)),
        }
        scan = b""
        chosen = [word for name, word in words.items() if name in self.enabled]
        for word in chosen:
            scan += bytes(-len(scan) % len(word)) + word
        return [scan + bytes(-len(scan) % max(map(len, chosen)))] if chosen else []

    def _send(self, packet: bytes) -> bytes:
        """The kernel may overrun, but it garbles nothing."""
        return b"" if self._strikes("loss") else packet


class IioPort(Port):
    """`sys` and `dev` in a folder stand for /sys/bus/iio/devices and /dev."""

    def __init__(self, converter: Iio, folder: Path) -> None:
        super().__init__(converter, False)
        self._converter, self.url = converter, str(folder)
        self._sysfs, self._node = folder / "sys" / _DEVICE, folder / "dev" / _DEVICE
        self._buffer = self._sysfs / "buffer0"
        files = {"name": "rig-adc", "current_timestamp_clock": "realtime"}
        files |= {"sampling_frequency": f"{converter.settings.rate:g}"}
        files |= {f"buffer0/{name}": "0" for name in ("enable", "length", "watermark")}
        for index, (name, kind) in enumerate(ELEMENTS.items()):
            facts = {"en": "0", "index": str(index), "type": kind}
            files |= {f"buffer0/in_{name}_{fact}": value for fact, value in facts.items()}
        try:
            self._buffer.mkdir(parents=True, exist_ok=True)
            for name, value in files.items():
                (self._sysfs / name).write_text(value + "\n")
            self._node.parent.mkdir(exist_ok=True)
            if not self._node.is_fifo():
                os.mkfifo(self._node)
            self._fifo = os.open(self._node, os.O_RDWR | os.O_NONBLOCK)
        except OSError as error:
            raise UsageError(f"cannot make a device in {folder}: {error.strerror}") from None

    def serve(self, now: float) -> None:
        if self._is_on("enable"):
            self._converter.enabled = [name for name in ELEMENTS if self._is_on(f"in_{name}_en")]
            self._queue(self.socket.read(now))
            with suppress(BlockingIOError):
                del self._unread[: os.write(self._fifo, self._unread)]
        else:
            self._converter.enabled = []
            self.socket.read(now)
            self._unread.clear()
            with suppress(BlockingIOError):
                os.read(self._fifo, 1 << 16)

    def interests(self, now: float) -> dict[int, int]:
        return {}

    def close(self) -> None:
        os.close(self._fifo)
        self._node.unlink(missing_ok=True)
        shutil.rmtree(self._sysfs, ignore_errors=True)

    def _is_on(self, name: str) -> bool:
        return (self._buffer / name).read_text().strip() == "1"
