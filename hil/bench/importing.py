"""`import` beside ObsPy's reading and writing of the same files, each as a whole process."""

import gzip
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from centre_agent.home import create_home
from hil.report import table, verdict
from protocol.errors import SeisdialError
from protocol.mseed import read_mseed, write_mseed
from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.times import DAY, SECOND

RATIO_TARGET = 1.0
MEGABYTES_TARGET = 300
_STREAMS = 10
_ROUNDS = {1: 3, 10: 1}  # by the number of days
_TURN = 60 * SECOND  # of each stream in a multiplexed file

_OBSPY = """
import sys, obspy
for number, path in enumerate(sys.argv[2:]):
    obspy.read(path, "MSEED").write(f"{sys.argv[1]}/{number}", "MSEED", reclen=512)
"""
# A process inherits the peak memory of its parent, so a small one starts it.
_LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)
sys.exit(status != 0)
"""


class _Usage(NamedTuple):
    seconds: float  # of the processor, for the process and for the system
    megabytes: float  # resident, at the most


def run(ground: Path) -> bool:
    traces, rows, ratios, peaks = read_mseed(ground.read_bytes()).segments, [], [], []
    for days, rounds in _ROUNDS.items():
        for name, save in _CASES.items():
            with tempfile.TemporaryDirectory() as scratch:
                (given := Path(scratch, "given")).mkdir()
                save(lambda day: _day(traces, day), days, given)
                pairs = [_round(given, Path(scratch), traces, days) for _ in range(rounds)]
            ours, theirs = (_summed_up(side) for side in zip(*pairs, strict=True))
            ratios.append(ours.seconds / theirs.seconds)
            peaks.append(ours.megabytes)
            seconds = f"{ours.seconds:.1f}", f"{theirs.seconds:.1f}", f"{ratios[-1]:.2f}"
            megabytes = f"{ours.megabytes:,.0f}", f"{theirs.megabytes:,.0f}"
            rows.append((name, str(days * _STREAMS), *seconds, *megabytes))
    is_quick, is_small = max(ratios) <= RATIO_TARGET, max(peaks) <= MEGABYTES_TARGET
    targets = verdict(str(RATIO_TARGET), is_quick), verdict(str(MEGABYTES_TARGET), is_small)
    table(
        "Importing miniSEED at 100 Hz",
        ("Files", "Channel-days", "CPU s", "ObsPy's", "Ratio", "Peak MB", "ObsPy's"),
        [*rows, ("Target", "", "", "", *targets, "")],
    )
    return is_quick and is_small


def _day(traces: list[Segment], day: int) -> Iterator[Segment]:
    """A recording repeated, from another sample for each stream and day."""
    for number in range(_STREAMS):
        trace = traces[number % len(traces)]
        shifted = np.roll(trace.samples, day * _STREAMS + number)
        yield replace(
            trace,
            stream=StreamId("XX", f"S{number}", "", "HHZ"),
            start=(trace.start // DAY + day) * DAY,
            samples=np.resize(shifted, int(trace.rate * DAY / SECOND)),
        )


_Days = Callable[[int], Iterator[Segment]]


def _one_file(day: _Days, days: int, folder: Path) -> None:
    with (folder / "all").open("wb") as file:
        file.writelines(write_mseed(segment) for n in range(days) for segment in day(n))


def _multiplexed(day: _Days, days: int, folder: Path) -> None:
    with (folder / "all").open("wb") as file:
        for segments in (list(day(n)) for n in range(days)):
            step = int(segments[0].rate * _TURN / SECOND)
            for first in range(0, len(segments[0]), step):
                file.writelines(write_mseed(s.slice(first, first + step)) for s in segments)


def _day_files(day: _Days, days: int, folder: Path) -> None:
    for n in range(days):
        for segment in day(n):
            (folder / f"{segment.stream}.{n}").write_bytes(write_mseed(segment))


def _compressed(day: _Days, days: int, folder: Path) -> None:
    with gzip.open(folder / "all.gz", "wb", compresslevel=1) as file:
        file.writelines(write_mseed(segment) for n in range(days) for segment in day(n))


_CASES = {
    "One": _one_file,
    "One, multiplexed": _multiplexed,
    "One for each stream and day": _day_files,
    "One, in gzip": _compressed,
}


def _round(given: Path, scratch: Path, traces: list[Segment], days: int) -> tuple[_Usage, _Usage]:
    home, written, paths = scratch / "home", scratch / "written", sorted(given.iterdir())
    create_home(home)
    written.mkdir()
    ours = _measure("-m", "centre_agent", "-C", home, "import", *paths)
    theirs = _measure("-c", _OBSPY, written, *paths)
    _check(home / "archive", traces, days)
    shutil.rmtree(home)
    shutil.rmtree(written)
    return ours, theirs


def _measure(*args: str | Path) -> _Usage:
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *args]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return _Usage(*map(float, output.split()[-2:]))


def _summed_up(rounds: tuple[_Usage, ...]) -> _Usage:
    return _Usage(statistics.median(r.seconds for r in rounds), max(r.megabytes for r in rounds))


def _check(archive: Path, traces: list[Segment], days: int) -> None:
    """ObsPy must find every sample in the day files, at its time."""
    import obspy

    for n in range(days):
        for given in _day(traces, n):
            read = obspy.read(sorted(archive.rglob(f"{given.stream}.*"))[n], "MSEED")
            is_same = len(read) == 1 and np.array_equal(read[0].data, given.samples)
            if not is_same or read[0].stats.starttime.ns != given.start:
                raise SeisdialError(f"import has changed the samples of {given.stream}")
