"""Many stations that stream over TCP to the real `run`: what they cost, and how far it lags."""

import random
import selectors
import socket
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from centre_agent.dialup.directory import Directory
from centre_agent.home import Home
from centre_agent.store.schema import Dialup
from hil.agents import Agent, family
from hil.looped import LoopedBuffer, LoopedStock
from hil.pair import bare_desk
from hil.report import table, verdict
from hil.usage import cpu_seconds, megabytes
from protocol.calls import Caller
from protocol.mseed import stream_of_codes
from protocol.seedlink.packets import split_packets
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import DAY, LIMIT, SECOND
from station_agent.config import LineSettings
from station_agent.health import CHANNELS, RATE
from station_agent.switchboard import Switchboard

_CORE_TARGET, _LAG_TARGET = 70, 3
_COUNTS = (50, 250)
_JOINING, _SETTLING, _MEASURED = 10.0, 30.0, 60.0  # seconds
_FAST = 100
_BANDS = {"H": str(_FAST), "B": "20", "L": "1", "V": "0.1", "U": "0.01"}
# What a station with three components records by default.
_RATES = {f"{band}H{way}": Fraction(rate) for band, rate in _BANDS.items() for way in "ZNE"} | {
    channel: RATE for channel, _ in CHANNELS.values()
}
_KEY = bytes(32)


class _Result(NamedTuple):
    core: float  # percent
    memory: float  # MB
    served: float  # seconds, the median
    archived: float
    served_slow: float  # the 99th percentile
    archived_slow: float
    dropped: int  # connections
    wrong: int  # streams with a sample that is wrong, missing or there twice


def run() -> bool:
    cases = {f"{count} stations": _measure(count) for count in _COUNTS}
    *_, last = cases.values()
    targets = {"core": _CORE_TARGET, "served": _LAG_TARGET, "archived": _LAG_TARGET, "wrong": 0}
    met = {name: getattr(last, name) <= most for name, most in targets.items()}
    rows = [
        [
            label,
            *(f"{getattr(result, name):.{digits}f}" for result in cases.values()),
            verdict(str(targets[name]), met[name]) if name in met else "",
        ]
        for name, label, digits in (
            ("core", "Share of one core, all processes, %", 1),
            ("memory", "Most resident, all processes, MB", 0),
            ("served", "Lag at a SeedLink client, median, s", 1),
            ("served_slow", "… 99th percentile", 1),
            ("archived", "Lag in the archive, median, s", 1),
            ("archived_slow", "… 99th percentile", 1),
            ("dropped", "Connections dropped", 0),
            ("wrong", "Streams with wrong, missing or doubled samples", 0),
        )
    ]
    table("Live stations over TCP", ("", *cases, "Target"), rows)
    return all(met.values())


class _Station:
    """The real responder and link, on a buffer that has recorded noise since it was made."""

    def __init__(self, folder: Path, code: str, seed: int) -> None:
        noise = np.random.default_rng(seed).normal(0, 100, 20_011).astype(np.int32)
        self.stocks = [
            LoopedStock(StreamId.parse(f"{code}..{channel}"), rate, noise, DAY, time.time_ns)
            for channel, rate in _RATES.items()
        ]
        self.began = time.time_ns() // SECOND * SECOND
        for stock in self.stocks:
            before = Span(-LIMIT, stock.truth_span(Span(self.began, self.began)).start)
            stock.latency, stock.outages = 0, SpanSet([before])
        desk = bare_desk(LoopedBuffer(folder / code, code, self.stocks), _KEY)  # type: ignore[arg-type]
        self._hail = partial(Switchboard(desk, LineSettings(direct=True)).hail, stay_up=True)
        self._line: tuple[socket.socket, Caller] | None = None
        self.due, self.dropped = 0.0, 0

    def step(self, selector: selectors.BaseSelector, port: int, *, has_input: bool) -> None:
        if not self._line:
            self._line = socket.create_connection(("127.0.0.1", port)), Caller(self._hail, None)
            self._line[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            selector.register(self._line[0], selectors.EVENT_READ, self)
        line, call = self._line
        with suppress(ConnectionError):
            if has_input and not (data := line.recv(1 << 16)):
                raise ConnectionError
            if has_input:
                call.receive(data, time.monotonic())
            line.sendall(call.transmit(time.monotonic()))
            if not call.finished:
                self.due = call.deadline()
                return
        selector.unregister(line)
        self.hang_up()
        self.due, self.dropped = time.monotonic() + 1, self.dropped + 1

    def hang_up(self) -> None:
        if self._line:
            self._line[0].close()
        self._line = None


def _play(stations: list[_Station], port: int, stopped: threading.Event) -> None:
    for place, station in enumerate(stations):
        station.due = time.monotonic() + _JOINING * place / len(stations)
    with selectors.DefaultSelector() as selector:
        while not stopped.wait(0.01):
            ready, now = {key.data for key, _ in selector.select(0)}, time.monotonic()
            for station in stations:
                if station in ready or station.due <= now:
                    station.step(selector, port, has_input=station in ready)
    for station in stations:
        station.hang_up()


def _listen(port: int, ends: dict[StreamId, int], stopped: threading.Event) -> None:
    """Take all that SeedLink serves, and note where each of the fast streams ends."""
    with socket.create_connection(("127.0.0.1", port)) as server:
        server.sendall(b"DATA\r")
        server.settimeout(0.5)
        rest = b""
        while not stopped.is_set():
            with suppress(TimeoutError):
                packets, _, rest = split_packets(rest + server.recv(1 << 20))
                for _, record in packets:
                    if (stream := stream_of_codes(record[8:20])) in ends:
                        ends[stream] = max(ends[stream], _end_of(record))


def _end_of(record: bytes) -> int:
    year, day, ticks, count = (int.from_bytes(record[at : at + 2]) for at in (20, 22, 28, 30))
    days = int(np.datetime64(f"{year}-01-01").astype(int)) + day - 1
    seconds = 3600 * record[24] + 60 * record[25] + record[26]
    return days * DAY + seconds * SECOND + ticks * 100_000 + count * SECOND // _FAST


def _measure(count: int) -> _Result:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        centre, stopped = Agent("centre", Path(folder, "centre")), threading.Event()
        centre.run("init")
        home = stack.enter_context(Home(centre.home))
        codes = [f"XX.S{number:04}" for number in range(count)]
        for number, code in enumerate(codes):
            Directory(home).add(Dialup(station=code, is_live=True), _KEY)
            home.inventory.set_site(code, 35 + number // 16 / 5, 135 + number % 16 / 5)
        with centre.running("--listen", 0, "--seedlink", 0) as process:
            centre.wait_for_log("listening on", process)
            stations = [_Station(Path(folder), code, seed) for seed, code in enumerate(codes)]
            fast = {s.stream: s for each in stations for s in each.stocks if s.rate == _FAST}
            served = dict.fromkeys(fast, began := stations[-1].began)
            threads = [
                threading.Thread(
                    target=_listen, args=(centre.port("SeedLink on"), served, stopped)
                ),
                threading.Thread(
                    target=_play, args=(stations, centre.port("listening on"), stopped)
                ),
            ]
            for thread in threads:
                thread.start()
            try:
                time.sleep(_SETTLING)
                processes, lags, pauses = family(process.pid), [], random.Random(0)
                first, used = time.monotonic(), sum(map(cpu_seconds, processes))
                while time.monotonic() < first + _MEASURED:
                    time.sleep(pauses.uniform(0.5, 1.5))
                    now, newest, held = time.time_ns(), dict(served), home.archive.index.extents()
                    for stream in fast:
                        end = held[stream].end if stream in held else began
                        lags.append(((now - newest[stream]) / SECOND, (now - end) / SECOND))
                core = 100 * (sum(map(cpu_seconds, processes)) - used) / (time.monotonic() - first)
                memory = sum(megabytes("VmHWM", each) for each in processes)
            finally:
                stopped.set()
                for thread in threads:
                    thread.join()
        wrong = sum(
            not _is_exact(centre.home / "archive", stock, Span(began, served[stream]))
            for stream, stock in fast.items()
        )
    medians, slow = np.percentile(lags, [50, 99], axis=0).tolist()
    dropped = sum(station.dropped for station in stations)
    return _Result(core, memory, medians[0], medians[1], slow[0], slow[1], dropped, wrong)


def _is_exact(archive: Path, stock: LoopedStock, served: Span) -> bool:
    """Whether ObsPy finds one true trace, with no sample twice, and all that was served in it."""
    import obspy

    found = obspy.Stream()
    for path in archive.glob(f"*/*/{stock.stream.station}/{stock.stream.channel}.D/*"):
        found += obspy.read(str(path), "MSEED")
    total = sum(map(len, found))
    if len(found.merge(-1)) != 1:
        return False
    start = found[0].stats.starttime.ns
    span = Span(start, start + total * SECOND // _FAST)
    is_whole = span.start <= served.start and span.end >= served.end
    return is_whole and np.array_equal(found[0].data, stock.truth(span).samples)
