"""Reading a WIN minute file into arrays, beside ObsPy."""

import tempfile
import timeit
from datetime import UTC
from pathlib import Path

import numpy as np

from centre_agent.formats.win import LocalClock, Trace, WinReader
from hil.report import table, verdict
from hil.win import WinNetwork
from native.win import Form
from protocol.errors import SeisdialError
from protocol.mseed import read_mseed

SPEED_TARGET = 300
_CHANNELS, _MINUTE = 300, 1_767_225_600


def network(ground: Path, channels: int) -> WinNetwork:
    parts = [part.samples for part in read_mseed(ground.read_bytes()).segments if part.rate == 100]
    return WinNetwork(np.concatenate([part - round(part.mean()) for part in parts]), channels)


def run(ground: Path) -> bool:
    import obspy

    source = network(ground, _CHANNELS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "minute")
        path.write_bytes(
            b"".join(source.second(_MINUTE + n).frame(Form.DISK)[0] for n in range(60))
        )

        def ours() -> list[Trace]:
            pieces = WinReader(path.read_bytes(), LocalClock(UTC)).pieces()
            return [trace for piece in pieces for trace in piece]

        pairs = zip(ours(), obspy.read(str(path), "WIN"), strict=True)
        if not all(np.array_equal(a.samples, b.data) for a, b in pairs):
            raise SeisdialError("ObsPy reads other samples")
        readers = {"Seisdial": ours, "ObsPy": lambda: obspy.read(str(path), "WIN")}
        seconds = {
            name: float(np.median(timeit.repeat(read, number=1, repeat=5)))
            for name, read in readers.items()
        }
    ratio = seconds["ObsPy"] / seconds["Seisdial"]
    rows = [
        ("Milliseconds", *(f"{1000 * s:.1f}" for s in seconds.values()), ""),
        (
            "Million samples a second",
            *(f"{6000 * _CHANNELS / s / 1e6:.1f}" for s in seconds.values()),
            "",
        ),
        ("Times as fast", f"{ratio:.0f}", "1", verdict(f"{SPEED_TARGET}", ratio >= SPEED_TARGET)),
    ]
    table(
        f"A minute of {_CHANNELS} channels, from the file into arrays",
        ("", *seconds, "Target"),
        rows,
    )
    return ratio >= SPEED_TARGET
