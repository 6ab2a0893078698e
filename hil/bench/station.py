"""The station's budget, at three sizes and beside a plain logger; and a thousand power cuts."""

import json
import math
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median
from typing import Any

from hil.agents import Agent
from hil.bench import soak, wear
from hil.bench.plain import Ground
from hil.power import cuts
from hil.report import table, verdict
from hil.usage import cpu_seconds, megabytes
from protocol.errors import SeisdialError, UsageError
from protocol.mseed import read_mseed, write_mseed
from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.times import LIMIT, SECOND
from station_agent.home import SETTINGS, Home

MEMORY_TARGET = 60.0  # MB
GROWTH_TARGET = 1.0  # MB
CORE_TARGET = 1.0  # percent
WEAR_TARGET = 5.0
READY_TARGET = 2.0  # seconds
CUTS = 1000

_STATION = "XX.BENCH"
_SOAK_DAYS = 30
_WARM_UP, _WATCH = 15, 45  # seconds of real time
_RECOVERY = 75
_BETWEEN_KILLS = 3
_STARTS = 3
_EXT4_COMMITS = {"patient": 600, "stock": 5}  # seconds

Process = subprocess.Popen[bytes]


@dataclass
class _Case:
    title: str
    home: Path
    recording: Path
    command: list[str]
    days: int = 30
    figures: dict[str, float] = field(default_factory=dict)


def run(ground: Path) -> bool:
    channels = [s for s in read_mseed(ground.read_bytes()).segments if s.rate == 100][:3]
    if len({channel.stream.channel for channel in channels}) < 3:
        raise UsageError(f"{ground} does not begin with three channels at 100 Hz; see --ground")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        usual = _case("3 channels, 30 days", folder / "usual", channels, 1, 30)
        wide = _case("30 channels", folder / "wide", channels, 10, 30)
        long = _case("300 days", folder / "long", channels, 1, 300)
        plain = [sys.executable, "-m", "hil.bench.plain", str(folder), str(usual.recording)]
        peer = _Case("Plain logger", folder / "peer", usual.recording, plain)
        cases = [usual, wide, long, peer]
        template = Path(shutil.copytree(usual.home, folder / "template"))

        with _soaking(usual, _SOAK_DAYS):  # on the other core
            outcome = cuts.run(range(CUTS // cuts.CUTS_PER_LIFE))
            for case, hours in ((usual, 4), (wide, 1), (long, 4), (peer, 1)):
                _measure_wear(case, hours, None if case is peer else template)
            with _soaking(wide, 0.5):
                pass
        shutil.copytree(usual.home / "buffer", long.home / "buffer")
        soak.age(long.home, long.days)
        _measure_starts(cases, "crashed", Process.kill)
        _measure_recovery(cases)
        _measure_running(cases)
        _measure_starts(cases, "ready", Process.terminate)
    return _report_cuts(outcome) & _report(cases)


def _case(title: str, home: Path, channels: list[Segment], copies: int, days: int) -> _Case:
    recording = home.with_suffix(".mseed")
    with recording.open("wb") as file:
        for copy in range(copies):
            for channel in channels:
                stream = StreamId.parse(f"{_STATION}.{copy:02}.{channel.stream.channel}")
                file.write(write_mseed(replace(channel, stream=stream, start=channels[0].start)))
    Home.create(home, _STATION)
    _resize(home, f"{days} days")
    return _Case(title, home, recording, Agent("station", home).command("run"), days)


def _resize(home: Path, size: str) -> None:
    (home / SETTINGS).write_text(
        f'station = "{_STATION}"\n[buffer]\nsize = "{size}"\n[[source]]\nkind = "replay"\n'
        f'files = ["../{home.name}.mseed"]\nretime = true\nloop = true\n'
    )


@contextmanager
def _soaking(case: _Case, days: float) -> Iterator[None]:
    command = [sys.executable, "-m", "hil.bench.soak", case.home, case.recording, days]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE) as process:
        try:
            yield
            figures: dict[str, Any] = json.loads(process.communicate()[0] or "{}")
        finally:
            process.kill()
    if not figures.get("wrapped"):
        raise SeisdialError(f"the simulated days failed, or their rings did not wrap: {figures}")
    resident = figures["resident"]
    case.figures |= {
        "soak peak": figures["peak"],
        "growth": median(resident[-5:]) - median(resident[2:7]),
        "soak core": 100 * figures["share"],
    }


def _measure_wear(case: _Case, hours: float, template: Path | None) -> None:
    if template:
        _resize(template, f"{case.days} days")
    for name, commit in _EXT4_COMMITS.items():
        ground = Ground(case.recording, time.time_ns() // SECOND * SECOND)
        with wear.ext4(case.home.with_name("card"), commit) as disk:
            if template:
                result = wear.of_station(disk, template, ground, case.days, hours)
            else:
                result = wear.of_plain_logger(disk, ground, hours)
        case.figures |= {"contents": result.contents, "stored": result.stored_per_day / 1e6}
        if result.device:
            case.figures[name] = result.device


@contextmanager
def _started(case: _Case, stop: Callable[[Process], None]) -> Iterator[Process]:
    with subprocess.Popen(case.command, stderr=subprocess.PIPE) as process:
        try:
            assert process.stderr
            said = b""
            while b"is running" not in said:
                if not (line := process.stderr.readline()):
                    raise SeisdialError(f"{case.title}: it did not start: {said.decode().strip()}")
                said += line
            yield process
        finally:
            stop(process)
            process.communicate()


def _measure_starts(cases: list[_Case], figure: str, stop: Callable[[Process], None]) -> None:
    for case in cases:
        seconds, used = [], []
        for _ in range(_STARTS):
            began = time.monotonic()
            with _started(case, stop) as process:
                seconds.append(time.monotonic() - began)
                used.append(cpu_seconds(process.pid))
        case.figures |= {figure: median(seconds), f"{figure} CPU": median(used)}


def _measure_recovery(cases: list[_Case]) -> None:
    """A crash leaves a lap of the journal to be written out, a ring at a time. That takes a large
    station longer than the warm-up, so it is counted here, and whole at every size."""
    with ExitStack() as stack:
        processes = [stack.enter_context(_started(case, Process.terminate)) for case in cases]
        time.sleep(_RECOVERY)
        for case, process in zip(cases, processes, strict=True):
            case.figures["recovery"] = cpu_seconds(process.pid)
            case.figures["peak"] = megabytes("VmHWM", process.pid)
    time.sleep(_BETWEEN_KILLS)  # so that these samples are not taken for the next run's


def _measure_running(cases: list[_Case]) -> None:
    with ExitStack() as stack:
        processes, started = [], []
        for case in cases:
            processes.append(stack.enter_context(_started(case, Process.kill)))
            started.append(time.time_ns())
        time.sleep(_WARM_UP)
        began, used = time.monotonic(), [cpu_seconds(process.pid) for process in processes]
        time.sleep(_WATCH)
        for case, process, before in zip(cases, processes, used, strict=True):
            share = (cpu_seconds(process.pid) - before) / (time.monotonic() - began)
            peak = max(case.figures["peak"], megabytes("VmHWM", process.pid))
            case.figures |= {"core": 100 * share, "peak": peak}
        for case, process, start in zip(cases[:-1], processes, started, strict=False):
            time.sleep(_BETWEEN_KILLS)
            process.kill()
            lived = time.time_ns() - start
            rings = (ring for ring in Home(case.home).open_buffer().rings if ring.rate == 100)
            kept = min(ring.coverage().within((start - 2 * SECOND, LIMIT)).length for ring in rings)
            if kept > lived + SECOND:
                raise SeisdialError(f"{case.title}: more was kept than can have been recorded")
            case.figures["killed"] = (lived - kept) / SECOND
    for case in cases:
        with _started(case, Process.terminate):  # which empties the journal
            pass


def _report(cases: list[_Case]) -> bool:
    """The target holds for the first case. The next two, with ten times the work, may cost ten
    times as much as it; unless the row has a limit of its own, as ratios do."""
    usual, wide, long, _ = cases
    rows, all_met = [], True
    for figure, title, target, at_ten_times in (
        ("peak", "Most resident in real time, MB", MEMORY_TARGET, None),
        ("soak peak", "Most resident in the simulated days, MB", MEMORY_TARGET, None),
        ("growth", "Growth over the simulated days, MB", GROWTH_TARGET, 10 * GROWTH_TARGET),
        ("core", "Share of a core in real time, %", CORE_TARGET, None),
        ("soak core", "Share of a core in the simulated days, %", None, None),
        ("stored", "Stored in a day, MB", None, None),
        ("contents", "Written / stored: pages of files", WEAR_TARGET, WEAR_TARGET),
        ("patient", "Written / stored: device, ext4 with commit=600", WEAR_TARGET, WEAR_TARGET),
        ("stock", "Written / stored: device, ext4 with commit=5", None, None),
        ("killed", "Lost to a SIGKILL, s", cuts.COMMIT_SECONDS, cuts.COMMIT_SECONDS),
        ("ready", "Ready after a stop, s", READY_TARGET, None),
        ("ready CPU", "  of which CPU, s", None, None),
        ("crashed", "Ready after a crash, s", READY_TARGET, None),
        ("crashed CPU", "  of which CPU, s", None, None),
        ("recovery", f"CPU in the first {_RECOVERY} s after a crash, s", math.inf, None),
    ):
        cells = [f"{c.figures[figure]:.2f}" if figure in c.figures else "" for c in cases]
        verdicts = ["", ""] if figure in usual.figures else ["not measured: needs root", ""]
        if target and figure in usual.figures:
            most = at_ten_times or 10 * usual.figures[figure]
            met = usual.figures[figure] <= target
            scales = all(case.figures.get(figure, 0) <= most for case in (wide, long))
            own = verdict(f"{target:g}", met) if math.isfinite(target) else ""
            verdicts = [own, verdict(f"{most:.3g}", scales)]
            all_met &= met and scales
        rows.append([title, *cells, *verdicts])
    header = ["", *(case.title for case in cases), "Target", "Target at ten times"]
    table("The station's budget", header, rows)
    return all_met


def _report_cuts(outcome: cuts.Outcome) -> bool:
    unsynced = cuts.run(range(4), ignored_syncs=("file", "folder"))
    is_sound = not outcome.faults and outcome.cuts.total() == CUTS
    is_brief = outcome.worst_loss <= cuts.COMMIT_SECONDS
    rows = [
        ("Cuts", outcome.cuts.total(), ""),
        *((f"  during: {doing}", count, "") for doing, count in outcome.cuts.most_common()),
        ("Kills between them", outcome.kills, ""),
        ("Most lost, s", f"{outcome.worst_loss:.2f}", verdict(f"{cuts.COMMIT_SECONDS}", is_brief)),
        ("Faults", len(outcome.faults), verdict("0", is_sound)),
        (
            f"Faults in {unsynced.cuts.total()} cuts with syncs disabled",
            len(unsynced.faults),
            verdict("some", bool(unsynced.faults)),
        ),
    ]
    table("Power cuts on a simulated card", ("", "Count", "Target"), rows)
    print(*outcome.faults, sep="\n")
    return is_sound and is_brief and bool(unsynced.faults)
