"""A real station and a real centre, joined by emulated modems or a cable in virtual time."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from random import Random
from typing import Any, Self

from centre_agent.dialup.call import Attempt
from centre_agent.dialup.collector import Collector, PendingRequest
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.ledger import Ledger
from centre_agent.home import Home as CentreHome
from centre_agent.home import create_home
from centre_agent.store.schema import Dialup
from hil.line import LineSettings
from hil.socket import Socket
from hil.virtual import Bench
from protocol.errors import UsageError
from protocol.host.portsettings import PortSettings
from protocol.link.frames import LinePath
from protocol.messages import Configure, Fetch, Request
from protocol.segment import Segment
from protocol.spans import ALL_TIME
from protocol.times import SECOND, parse_time
from station_agent.buffer.buffer import Buffer
from station_agent.config import LineSettings as StationLine
from station_agent.context import CallContext
from station_agent.health import CHANNELS
from station_agent.home import NOTICES
from station_agent.home import Home as StationHome
from station_agent.notices import Noticeboard
from station_agent.switchboard import Switchboard

CENTRE_NUMBER, STATION_NUMBER = "5550", "5551"
_EPOCH = parse_time("2026-01-01")
# As long as a real station's, since it goes with every call.
_HEALTH = {
    "started": "2026-01-01T00:00:00Z",
    "notices": 0,
    "troubles": [],
    **dict.fromkeys(CHANNELS, 12.5),
}


def bare_desk(buffer: Buffer, key: bytes) -> CallContext:
    """For a station that is only a buffer, with no service around it."""

    def configure(request: Configure, by_own_call: bool) -> dict[str, Any]:
        raise UsageError("a simulated station has no settings")

    buffer.folder.mkdir(exist_ok=True)
    board = Noticeboard(buffer.folder / NOTICES)
    return CallContext(
        buffer, key, board, lambda: {"station": buffer.station, **_HEALTH}, lambda _: [], configure
    )


@dataclass
class Outcome:
    """Times are seconds from carrier."""

    attempt: Attempt
    errands: list[PendingRequest]
    failure: Exception | None = None
    first_reply_at: float = 0.0
    archived_at: list[float] = field(default_factory=list)  # one for each chunk

    @property
    def samples(self) -> int:
        return self.attempt.collector.samples


class Pair:
    """With the same line and seed, every byte of every call repeats, even the nonces."""

    def __init__(
        self,
        folder: Path,
        line: LineSettings,
        *,
        station: str = "XX.TEST",
        direct: bool = False,
        control_lines: bool = True,
        path: LinePath = "8bit",
        baud: int | None = None,
        **modem_options: Any,
    ) -> None:
        self.station = StationHome.create(folder / "station", station)
        self.buffer = self.station.open_buffer()
        self.bench = Bench()
        create_home(folder / "centre")
        self.centre = CentreHome(folder / "centre", self.clock)
        self.entry = Dialup(station=station, number=STATION_NUMBER, direct=direct, options={})
        key = Random(line.seed).randbytes(32)
        Directory(self.centre).add(self.entry, key)

        self.centre_end: Socket
        self.station_end: Socket
        if direct:
            self.centre_end, self.station_end = self.bench.cable(line)
        else:
            self.centre_end = self.bench.modem(CENTRE_NUMBER, **modem_options)
            self.station_end = self.bench.modem(STATION_NUMBER, line, **modem_options)
        self.port = PortSettings(baud=baud or line.baud, path=path)
        self._control_lines = control_lines
        self._nonces = Random(line.seed + 1).randbytes
        self.clock_offset = 0  # nanoseconds that the station is ahead
        self.desk = bare_desk(self.buffer, key)
        self.desk.nonces = self._nonces
        self.desk.clock = lambda: self.clock() + self.clock_offset
        station_line = StationLine(baud=self.port.baud, path=path, direct=direct)
        self.switchboard = Switchboard(self.desk, station_line)
        self.bench.plug(self.switchboard.terminal(), self.station_end, control_lines)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.centre.close()

    def clock(self) -> int:
        """The centre's."""
        return _EPOCH + round(self.bench.now * SECOND)

    def record(self, segments: Iterable[Segment]) -> None:
        for segment in segments:
            self.buffer.add(replace(segment, stream=segment.stream.at_station(self.entry.station)))
        self.buffer.flush()

    def dial(self, *requests: Request) -> Outcome:
        """Begin a call, by default for everything. `finish` sees it through."""
        samples = 0

        def progressed(_: PendingRequest) -> None:
            nonlocal samples
            seconds = self.bench.now - (attempt.terminal.connected_at or 0)
            outcome.first_reply_at = outcome.first_reply_at or seconds
            if attempt.collector.samples > samples:
                samples = attempt.collector.samples
                outcome.archived_at.append(seconds)

        if self.bench.calls:
            self.bench.run(seconds=3)  # the station's modem takes a while to notice a hang-up
        errands = [PendingRequest(request) for request in requests or [Fetch(ALL_TIME)]]
        ledger = Ledger.of(self.centre)
        collector = Collector(self.entry.station, ledger, errands, progressed, self.clock)
        attempt = Attempt(self.centre, self.entry, self.port, collector, self._nonces)
        outcome = Outcome(attempt, errands)
        self.bench.plug(attempt.terminal, self.centre_end, self._control_lines)
        return outcome

    def finish(self, outcome: Outcome, seconds: float = 7200) -> Outcome:
        if not self.bench.run(lambda: outcome.attempt.terminal.finished, seconds):
            raise TimeoutError(f"the call is still up after {seconds} s")
        outcome.failure = outcome.attempt.conclude()
        return outcome

    def call(self, *requests: Request) -> Outcome:
        return self.finish(self.dial(*requests))

    def archived(self) -> list[Segment]:
        archive = self.centre.archive
        return [part for stream in archive.streams() for part in archive.read(stream, ALL_TIME)]

    def is_exact(self, recorded: Iterable[Segment]) -> bool:
        """Whether the archive holds these segments and nothing else."""

        def facts(segments: Iterable[Segment]) -> list[tuple[str, int, float, bytes]]:
            return sorted(
                (s.stream.local_name, s.start, float(s.rate), s.samples.tobytes()) for s in segments
            )

        return facts(self.archived()) == facts(recorded)
