"""Converters that Linux's Industrial I/O drivers buffer."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.errors import SeisdialError
from protocol.host.portsettings import Silence
from protocol.host.settings import suggest
from protocol.segment import exact_rate
from protocol.times import SECOND
from station_agent.sources.device import Decoder, Device, Rate
from station_agent.sources.links import FileLink, Link
from station_agent.sources.names import Channel, check_channels
from station_agent.sources.source import Context
from station_agent.timing.fit import Fit
from station_agent.timing.host import Instant

_TYPE = re.compile(r"([bl]e):([su])(\d+)/(8|16|32|64)(?:X1)?(?:>>(\d+))?", re.IGNORECASE)
_TIMESTAMP = "timestamp"
_BUFFER_SECONDS = 30


@dataclass(frozen=True, kw_only=True)
class IioSettings:
    device: str = "iio:device0"  # or the driver's name for it, which survives renumbering
    channels: dict[str, Channel]  # by scan element, such as voltage0
    rate: Rate
    trigger: str | None = None
    sysfs: str = "/sys/bus/iio/devices"
    dev: str = "/dev"
    silence: Silence = 60.0

    def __post_init__(self) -> None:
        check_channels(self.channels.values())


class Element(NamedTuple):
    """How a channel is stored in a scan."""

    position: int  # its rank among the others
    order: str
    signed: bool
    bits: int
    size: int  # bytes
    shift: int

    @classmethod
    def parse(cls, position: str, kind: str) -> "Element":
        if not (match := _TYPE.fullmatch(kind)) or not position.isdigit():
            raise SeisdialError(f"cannot read IIO samples of type {kind}; choose whole numbers")
        order = "<" if match[1] == "le" else ">"
        bits, storage, shift = (int(match[n] or 0) for n in (3, 4, 5))
        return cls(int(position), order, match[2] in "sS", bits, storage // 8, shift)

    def extract(self, words: NDArray[Any]) -> NDArray[np.int64]:
        raised = words.astype(np.uint64) << np.uint64(64 - self.bits - self.shift)
        if self.signed:
            return raised.view(np.int64) >> 64 - self.bits
        return (raised >> np.uint64(64 - self.bits)).view(np.int64)


class IioDecoder(Decoder):
    def __init__(self, settings: IioSettings, context: Context) -> None:
        super().__init__(context)
        streams = [context.stream(name) for name in settings.channels.values()]
        self._fit = self._timelines[None] = Fit(streams, settings.rate)
        self._period, self._count = SECOND / settings.rate, len(streams)
        self._elements: Sequence[Element] = []
        self._scan: np.dtype[Any] = np.dtype(np.uint8)
        self._rest, self._stamp = b"", 0

    def lay_out(self, elements: Sequence[Element]) -> None:
        """Take the channels' elements, and then any of monotonic timestamps."""
        offsets, end = {}, 0
        for element in sorted(elements):
            offsets[element] = end + -end % element.size
            end = offsets[element] + element.size
        layout: Any = {
            "names": [str(element.position) for element in elements],
            "formats": [f"{element.order}u{element.size}" for element in elements],
            "offsets": [offsets[element] for element in elements],
            "itemsize": end + -end % max(element.size for element in elements),
        }
        self._elements, self._scan, self._rest = elements, np.dtype(layout), b""

    def receive(self, data: bytes, now: Instant) -> None:
        data = self._rest + data
        count = len(data) // self._scan.itemsize
        self._rest = data[count * self._scan.itemsize :]
        if not count:
            return
        records = np.frombuffer(data, self._scan, count)
        columns = [element.extract(records[str(element.position)]) for element in self._elements]
        scans = np.stack(columns[: self._count], axis=1).astype(np.int32)
        stamps = columns[-1]
        age = now.monotonic - int(stamps[-1])
        if len(columns) == self._count or not 0 <= age < 2 * _BUFFER_SECONDS * SECOND:
            self._fit.add(scans, now)
            return
        # An overrun loses scans without a word, but it shows in the stamps.
        jumps = set(
            np.flatnonzero(np.diff(stamps, prepend=self._stamp) > 1.5 * self._period).tolist()
        )
        self._stamp = int(stamps[-1])
        for first, stop in pairwise(sorted({0, count, *jumps})):
            if first in jumps:
                self._fit.suspect()
            self._fit.add(scans[first:stop], now._replace(monotonic=int(stamps[stop - 1])))


class _Capture(FileLink):
    """The device's node, which stops the converter when it is closed."""

    switch: Path

    def close(self) -> None:
        with suppress(OSError):
            self.switch.write_text("0")
        super().close()


class Iio(Device):
    def __init__(self, settings: IioSettings, context: Context) -> None:
        self._settings, self._decoder = settings, IioDecoder(settings, context)
        streams = {context.stream(n): exact_rate(settings.rate) for n in settings.channels.values()}
        super().__init__(context, self._decoder, streams, settings.silence, settings)

    def open(self, stop: Event) -> Link:
        settings, device = self._settings, self._find()
        modern = (device / "buffer0").is_dir()
        buffer = device / ("buffer0" if modern else "buffer")
        # Only one program can open the node, so this cannot disturb another's capture.
        capture = _Capture.open(self._context.home / settings.dev / device.name)
        capture.switch = buffer / "enable"
        try:
            _set(capture.switch, 0)
            self._choose(device, buffer if modern else device / "scan_elements")
            self._pace(device)
            _set(buffer / "length", max(round(settings.rate * _BUFFER_SECONDS), 16))
            if (buffer / "watermark").exists():
                _set(buffer / "watermark", 1)
            _set(capture.switch, 1)
        except BaseException:
            capture.close()
            raise
        return capture

    def _find(self) -> Path:
        root, wanted = self._context.home / self._settings.sysfs, self._settings.device
        names = {}
        for device in sorted(root.glob("iio:device*"), reverse=True):
            names[device.name] = device
            with suppress(OSError):
                names[_get(device / "name")] = device
        if wanted not in names:
            advice = suggest(wanted, names) if names else "is its driver loaded?"
            raise SeisdialError(f"there is no IIO device {wanted} in {root}; {advice}")
        return names[wanted]

    def _choose(self, device: Path, folder: Path) -> None:
        offered = sorted(path.name[3:-3] for path in folder.glob("in_*_en"))
        chosen = [name.removeprefix("in_") for name in self._settings.channels]
        for name in chosen:
            if name not in offered:
                raise SeisdialError(
                    f"{device.name} has no channel {name}; {suggest(name, offered)}"
                )
        if _TIMESTAMP in offered and (clock := device / "current_timestamp_clock").exists():
            _set(clock, "monotonic")
            chosen.append(_TIMESTAMP)
        for name in sorted(offered, key=chosen.__contains__):  # some drivers allow only a few
            _set(folder / f"in_{name}_en", int(name in chosen))
        elements = [
            Element.parse(_get(folder / f"in_{name}_index"), _get(folder / f"in_{name}_type"))
            for name in chosen
        ]
        for name, element in zip(self._settings.channels, elements, strict=False):
            if element.bits > 31 + element.signed:
                raise SeisdialError(f"{name} has {element.bits} bits, more than a count can hold")
        self._decoder.lay_out(elements)

    def _pace(self, device: Path) -> None:
        """Drivers differ in whether the device, its channels or its trigger has the rate."""
        paced = [device]
        if trigger := self._settings.trigger:
            _set(device / "trigger/current_trigger", trigger)
            paced += [t for t in device.parent.glob("trigger*") if _get(t / "name") == trigger]
        names = {"sampling_frequency"}
        for name in (name.removeprefix("in_") for name in self._settings.channels):
            kind = re.split(r"[\d_]", name)[0]
            names |= {f"in_{name}_sampling_frequency", f"in_{kind}_sampling_frequency"}
        for path in (folder / name for folder in paced for name in sorted(names)):
            if path.exists():
                with suppress(SeisdialError):  # it may be fixed; the fit finds the true rate
                    _set(path, f"{self._settings.rate:g}")


def _get(path: Path) -> str:
    return path.read_text().strip()


def _set(path: Path, value: object) -> None:
    try:
        path.write_text(f"{value}\n")
    except OSError as error:
        raise SeisdialError(f"cannot set {path} to {value}: {error.strerror}") from None
