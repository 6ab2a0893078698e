"""How small the chunks are as sent, and how fast the codec runs, beside Steim-2 and FLAC."""

import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

import numpy as np

from hil.line import LineSettings
from hil.pair import Pair
from hil.report import require, table, verdict
from hil.usage import children_cpu_seconds
from protocol.chunk import Chunk
from protocol.errors import SeisdialError
from protocol.mseed import read_mseed
from protocol.segment import Segment

RATIO_TARGET = 1.70
SPEED_TARGET = 5e6
_CHUNK_BYTES = 2940  # as on a clean line at 9600 bit/s
_RAW = ["--force-raw-format", "--endian=little", "--sign=signed", "--silent", "--stdout"]
_FLAC_BEST = ["-8", "-e", "-p", "--lax", "-l", "32", "--no-padding", "--no-seektable"]


class _Result(NamedTuple):
    name: str
    samples: int
    steim2: int
    flac: int
    sent: int
    wire: int
    speeds: tuple[float, float, float, float]  # ours and FLAC's, encoding and decoding


def run(files: list[Path]) -> bool:
    require("flac", "flac")
    results = [_measure(path) for path in files]
    sent, flac, wire = (
        geometric_mean(r.steim2 / getattr(r, column) for r in results)
        for column in ("sent", "flac", "wire")
    )
    table(
        "Bytes",
        ("File", "Samples", "Steim-2", "FLAC", "Chunks as sent", "With frames"),
        [
            *((r.name, *(f"{n:,}" for n in r[1:6])) for r in results),
            ("Times smaller than Steim-2", "", 1, f"{flac:.3f}", f"{sent:.3f}", f"{wire:.3f}"),
        ],
    )
    speeds = np.array([r.speeds for r in results]) / 1e6
    table(
        "Million samples a second, on one core",
        ("", "Encode", "Decode", "FLAC encode", "FLAC decode"),
        [
            ("Median file", *(f"{speed:.2f}" for speed in np.median(speeds, axis=0))),
            ("Slowest file", *(f"{speed:.2f}" for speed in speeds.min(axis=0))),
        ],
    )
    small, fast = sent >= RATIO_TARGET, speeds[:, :2].min() * 1e6 >= SPEED_TARGET
    print(f"\n{verdict(f'{RATIO_TARGET:.2f} times smaller', small)}.", end=" ")
    print(f"{verdict(f'{SPEED_TARGET / 1e6:g} million samples a second', fast)}.")
    return small and bool(fast)


def _measure(path: Path) -> _Result:
    segments = read_mseed(path.read_bytes()).segments
    samples = sum(map(len, segments))
    chunks = _encode(segments)
    flac_size, flac_encoding, flac_decoding = np.sum([_flac(s) for s in segments], axis=0)
    encoding = _cpu_seconds(lambda: _encode(segments))
    decoding = _cpu_seconds(lambda: [chunk.decode() for chunk in chunks])
    speeds = (
        samples / encoding,
        samples / decoding,
        samples / flac_encoding,
        samples / flac_decoding,
    )
    size = path.stat().st_size
    return _Result(path.stem, samples, size, round(flac_size), *_sent(segments), speeds)


def _sent(segments: list[Segment]) -> tuple[int, int]:
    """All that real calls carry from the station: as messages with their tags, and on the wire."""
    stations = defaultdict(list)
    for segment in segments:
        stations[segment.stream.station_code].append(segment)
    sent = wire = 0
    for recorded in stations.values():
        with (
            tempfile.TemporaryDirectory() as name,
            Pair(Path(name), LineSettings(delay=0.05)) as pair,
        ):
            pair.record(recorded)
            session = pair.call().attempt.session
            if not (session and pair.is_exact(recorded)):
                raise SeisdialError(f"{recorded[0].stream} did not arrive unchanged")
            sent += session.link.receiver.bytes_arrived
            wire += session.bytes_received
    return sent, wire


def _encode(segments: list[Segment]) -> list[Chunk]:
    chunks = []
    for segment in segments:
        rest = [segment]
        while rest:
            chunk, rest = Chunk.encode(rest, _CHUNK_BYTES)
            chunks.append(chunk)
    return chunks


def _cpu_seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        began = time.thread_time()
        work()
        return time.thread_time() - began

    return median(once() for _ in range(9))


def _flac(segment: Segment) -> tuple[int, float, float]:
    """The size of a whole trace less its median, and the CPU seconds to make and to read it."""
    raw = (segment.samples - int(np.median(segment.samples))).astype("<i4").tobytes()
    with tempfile.NamedTemporaryFile(suffix=".raw") as file:
        Path(file.name).write_bytes(raw)
        layout = ["--channels=1", "--bps=32", "--sample-rate=8000"]
        packed, encoding = _timed(["flac", *_FLAC_BEST, *_RAW, *layout, file.name])
    unpacked, decoding = _timed(["flac", "--decode", *_RAW, "-"], packed)
    if unpacked != raw:
        raise SeisdialError("flac did not give back what it was given")
    return len(packed), encoding, decoding


def _timed(command: list[str], data: bytes = b"") -> tuple[bytes, float]:
    before = children_cpu_seconds()
    output = subprocess.run(command, input=data, capture_output=True, check=True)
    return output.stdout, children_cpu_seconds() - before
