"""A real centre and any number of stations in virtual time, with a telephone call between them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from random import Random
from typing import Any, Literal, NamedTuple, cast

from numpy.typing import NDArray

from centre_agent.config import FILE_NAME
from centre_agent.dialup.call import BaseAttempt
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.scheduler import Scheduler
from centre_agent.home import Home
from centre_agent.store.schema import Dialup
from hil.line import LineSettings
from hil.looped import LoopedBuffer, LoopedStock
from hil.modem import Modem
from hil.pair import CENTRE_NUMBER, STATION_NUMBER, bare_desk
from hil.virtual import Bench
from protocol.errors import SeisdialError
from protocol.streams import StreamId
from protocol.times import DAY, SECOND
from station_agent.buffer.buffer import Buffer
from station_agent.config import LineSettings as StationLine
from station_agent.context import CallContext
from station_agent.switchboard import Switchboard

Fault = Literal["busy", "no answer", "no carrier", "no dialtone", "mute"] | float | None
"""How a call fails, if it does. A number is the seconds after which it is cut."""


class Placed(NamedTuple):
    station: str
    port: str
    time: int


@dataclass
class _Call:
    station: str
    bench: Bench
    theirs: Modem
    attempt: BaseAttempt
    ended: Callable[[Exception | None], None]


@dataclass
class Network:
    """Each call has a bench to itself, and all advance in step, a second at a time."""

    folder: Path
    settings: str  # the text of centre.toml
    epoch: int
    line: LineSettings = field(default_factory=lambda: LineSettings(delay=0.05, batch=0.5))
    training: float = 15.0
    fault: Callable[[Placed], Fault] = lambda call: None
    line_of: Callable[[Placed], LineSettings] | None = None  # in place of `line`

    def __post_init__(self) -> None:
        self.seconds = 0.0
        self.placed: list[Placed] = []
        self.desks: dict[str, CallContext] = {}
        self.stocks: dict[StreamId, LoopedStock] = {}
        self.nonces = Random(0).randbytes
        self._calls: list[_Call] = []
        self._running: Bench | None = None
        self.schedulers: list[Scheduler] = []
        self.home = self.add_host("centre", self.settings)

    def clock(self) -> int:
        return self.epoch + round((self._running.now if self._running else self.seconds) * SECOND)

    def add_host(self, name: str, settings: str) -> Home:
        (self.folder / name).mkdir(exist_ok=True)
        (self.folder / name / FILE_NAME).write_text(settings)
        home = Home(self.folder / name, self.clock)
        home.presence.join(self.seconds, serves=True)
        self.schedulers.append(Scheduler(home, nonces=self.nonces))
        return home

    def add_station(
        self,
        station: str,
        place: tuple[float, float],
        ground: dict[str, tuple[float, NDArray[Any]]],
        keeps: int = 2 * DAY,
    ) -> None:
        """`ground` has each channel's rate, and the samples that it repeats for ever."""
        stocks = [
            LoopedStock(
                StreamId.parse(f"{station}..{channel}"),
                Fraction(str(rate)),
                samples,
                keeps,
                self.clock,
            )
            for channel, (rate, samples) in ground.items()
        ]
        self.stocks |= {stock.stream: stock for stock in stocks}
        self.seat(cast(Buffer, LoopedBuffer(self.folder / station, station, stocks)))
        self.enter(station, place)

    def seat(self, buffer: Buffer) -> None:
        """From now on, its station answers from this buffer."""
        desk = bare_desk(buffer, _key_of(buffer.station))
        self.desks[buffer.station] = replace(desk, clock=self.clock, nonces=self.nonces)

    def enter(self, station: str, place: tuple[float, float]) -> None:
        """Make a station known to the centre."""
        Directory(self.home).add(Dialup(station=station, number=STATION_NUMBER), _key_of(station))
        self.home.inventory.set_site(station, *place)

    def place(
        self,
        station: str,
        port: str,
        attempt: BaseAttempt,
        ended: Callable[[Exception | None], None],
    ) -> None:
        self.placed.append(placed := Placed(station, port, self.clock()))
        fault, bench = self.fault(placed), Bench()
        bench.now = self.seconds
        cuts = [fault] if isinstance(fault, int | float) else []
        line = self.line_of(placed) if self.line_of else self.line
        line = replace(line, cut_after=cuts, seed=len(self.placed))
        ours = bench.modem(CENTRE_NUMBER, training=self.training, dial_tone=fault != "no dialtone")
        ours.mute = fault == "mute"
        theirs = bench.modem(STATION_NUMBER, line, failed_trainings=int(fault == "no carrier"))
        if fault in ("busy", "no answer"):
            (bench.exchange.busy if fault == "busy" else bench.exchange.unanswered).add(
                STATION_NUMBER
            )
        bench.plug(Switchboard(self.desks[station], StationLine(baud=line.baud)).terminal(), theirs)
        bench.plug(attempt.terminal, ours)
        try:
            attempt.begin()
        except (OSError, SeisdialError) as error:
            ended(error)
        else:
            self._calls.append(_Call(station, bench, theirs, attempt, ended))

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> None:
        end = self.seconds + seconds
        while self.seconds < end and not until():
            self.dial()
            self.advance()

    def dial(self) -> None:
        for scheduler in self.schedulers:
            for booking in scheduler.tick():
                self.place(booking.station, booking.port, booking.attempt, booking.finish)

    def advance(self) -> None:
        """A second passes on the lines."""
        self.seconds += 1
        for call in list(self._calls):
            self._running, finished = call.bench, partial(_has_finished, call.attempt)
            try:
                if not call.bench.run(finished, self.seconds - call.bench.now):
                    continue
                failure = call.attempt.conclude()
            except (OSError, SeisdialError) as error:  # of the centre's disk or database
                failure = error
            finally:
                self._running = None
            self._calls.remove(call)
            call.ended(failure)

    def drop(self, station: str) -> None:
        """The station falls silent in the middle of its call, if it is in one."""
        for call in self._calls:
            if call.station == station:
                call.theirs.mute = True

    def kill(self, scheduler: Scheduler) -> None:
        """Its host dies, and says nothing more on any line."""
        self.schedulers.remove(scheduler)
        dead = [booking.attempt for booking in scheduler.bookings.values()]
        self._calls = [call for call in self._calls if call.attempt not in dead]

    @property
    def is_quiet(self) -> bool:
        return not self._calls


def _key_of(station: str) -> bytes:
    return Random(station).randbytes(32)


def _has_finished(attempt: BaseAttempt) -> bool:
    return attempt.terminal.finished
