"""The campaign in virtual time: days of many stations, with no operator to help the centre."""

import os
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path
from random import Random

from sqlalchemy import event, select
from sqlalchemy.orm import Session

from centre_agent.config.feeds import FolderFeed
from centre_agent.dialup.calllog import DONE
from centre_agent.dialup.pulls import queue_pulls
from centre_agent.dialup.repair import queue_repairs
from centre_agent.feeds.folder import Folder
from centre_agent.mail.courier import send_mail
from centre_agent.mail.outbox import MAIL
from centre_agent.service.running import look_after
from centre_agent.store.schema import Call
from hil import network
from hil.campaign import harm
from hil.campaign.ledger import Audit
from hil.campaign.news import PLACE, News
from hil.campaign.outcome import Outcome
from hil.campaign.plan import Fault, Kind, Timetable, draw
from hil.campaign.station import Station
from hil.campaign.vitals import Vitals
from hil.line import LineSettings
from hil.mailbox import Mailbox
from hil.network import Network, Placed
from protocol.errors import SeisdialError
from protocol.times import parse_time

_HOUR, _DAY = 3600, 86_400
_EPOCH = parse_time("2026-12-28")  # so that a week crosses the new year
_ROUNDS_PER_DAY, _LONGEST_FAULT = 4, 3 * _HOUR
_QUAKE_HOURS, _PULL_HOURS = 5, 4
_CALM = 12 * _HOUR  # at the end, in which the centre has to catch up
_BUSY_STEP, _IDLE_STEP, _ROUTINE_STEP = 3, 60, 300  # seconds
_LINE = LineSettings(9600, delay=0.05, batch=0.5)
_MODEMS = ["first", "second"]


def run(folder: Path, seed: int, days: int, stations: int) -> Outcome:
    folder.mkdir(parents=True)
    with Mailbox() as mailbox, harm.Disks() as disks:
        return _Run(folder, seed, stations, News(mailbox), disks).play(days)


class _Run:
    def __init__(self, folder: Path, seed: int, count: int, news: News, disks: harm.Disks) -> None:
        self._seed, self._news, self._disks = seed, news, disks
        names = [f"XX.S{number:02}" for number in range(count)]
        self._settings = news.settings + _plans(names)
        self._network = Network(
            folder, self._settings, _EPOCH, training=5, fault=self._fault, line_of=self._line_of
        )
        self._stations = {
            n: Station(self._network, n, Random(f"{seed}{n}").getrandbits(32)) for n in names
        }
        for number, name in enumerate(names):
            self._network.enter(name, (PLACE[0] + 0.05 * number, PLACE[1]))
        self._incoming = self._network.home.path / "incoming"
        self._incoming.mkdir()
        self._troubles: set[str] = set()  # kinds of fault, and the modems that hang
        self._crashes: list[str] = []
        self._vitals, self._routines_at, self._hours = Vitals(), 0.0, 0
        self._is_calm = False  # once the faults and the earthquakes are over
        self._start_centre()

    def play(self, days: int) -> Outcome:
        net, stations = self._network, self._stations.values()
        faults = draw(self._seed, days * _DAY, days * _ROUNDS_PER_DAY, _LONGEST_FAULT)
        timetable = Timetable(faults, self._strike, lambda: net.seconds)
        while net.seconds < days * _DAY:
            timetable.keep()
            self._step()
        timetable.end()
        for station in stations:
            station.catch_up()
            station.tape.owed = station.tape.taken
        self._is_calm = True
        end = net.seconds + _CALM + max(abs(station.tape.offset) for station in stations)
        while net.seconds < end or not net.is_quiet:
            self._step()
        audit = Audit(net.home.archive.root)
        for station in stations:
            audit.station(station.open_buffer(), [station.tape])
        with Session(net.home.engine) as session:
            outcomes = Counter(session.scalars(select(Call.outcome)))
        net.home.close()
        figures = {
            "Calls": outcomes.total(),
            "Calls that failed": outcomes.total() - outcomes[DONE],
        }
        title = f"{days} simulated days, {len(stations)} stations"
        vitals = {"All in one process": self._vitals}
        return Outcome(title, timetable.struck, audit, self._news, vitals, self._crashes, figures)

    def _step(self) -> None:
        net = self._network
        if net.seconds >= self._hours * _HOUR and not self._is_calm:
            self._hourly()
        if net.schedulers and net.seconds >= self._routines_at:
            self._routines_at = net.seconds + _ROUTINE_STEP
            for routine in self._routines:
                self._attempt(routine)
        self._attempt(net.dial)
        if net.is_quiet and not any(scheduler.bookings for scheduler in net.schedulers):
            net.seconds += _IDLE_STEP
        else:
            for _ in range(_BUSY_STEP):
                net.advance()

    def _hourly(self) -> None:
        self._hours += 1
        for station in self._stations.values():
            station.catch_up()
        self._vitals.read([os.getpid()])
        if self._hours % _QUAKE_HOURS == 0:
            bulletin = self._news.bulletin(self._network.clock())
            (self._incoming / f"{self._hours}.csv").write_bytes(bulletin)

    def _attempt(self, work: Callable[[], object]) -> None:
        """As `run` does with each of its routines."""
        try:
            work()
        except (OSError, SeisdialError):
            pass
        except Exception:
            self._crashes.append(traceback.format_exc())

    def _start_centre(self) -> None:
        def check(*_: object) -> None:
            if Kind.DATABASE in self._troubles:
                raise SeisdialError("the database is down")

        net, home = self._network, self._network.home
        home.engine.dispose()  # a cut never tears the database, so syncing it only takes time
        event.listen(home.engine, "connect", lambda link, _: link.execute("PRAGMA synchronous = 0"))
        event.listen(home.engine, "before_cursor_execute", check)
        self._routines: list[Callable[[], object]] = [
            lambda: home.presence.try_to_beat(net.seconds),
            Folder(home, FolderFeed(self._incoming.name)).poll,
            home.chores(MAIL, partial(send_mail, home)).do_next,
            partial(queue_pulls, home),
            _every(3, partial(queue_repairs, home)),
            _every(12, partial(look_after, home)),
        ]

    def _fault(self, call: Placed) -> network.Fault:
        station = self._stations[call.station]
        station.catch_up()
        if call.port in self._troubles:
            return "mute"
        return "no answer" if call.station in self._troubles or not station.has_power else None

    def _line_of(self, call: Placed) -> LineSettings:
        line = _LINE
        for kind in sorted(self._troubles & harm.LINE_FAULTS.keys()):
            line = replace(line, **harm.LINE_FAULTS[Kind(kind)])
        return line

    def _strike(self, fault: Fault) -> AbstractContextManager[object] | None:
        random = Random(fault.choice)
        station = self._stations[fault.pick(list(self._stations))]
        match fault.kind:
            case Kind.STATION_POWER:
                station = self._during_a_call(random) or station
                self._network.drop(station.name)
                return station.power_cut(random, is_disk_full=self._disks.is_full(station.folder))
            case Kind.CENTRE_POWER:
                return self._centre_power_cut(random)
            case Kind.CUTS | Kind.NOISE:
                return harm.among(self._troubles, fault.kind)
            case Kind.STATION_MODEM:
                station = self._during_a_call(random) or station
                self._network.drop(station.name)
                return harm.among(self._troubles, station.name)
            case Kind.CENTRE_MODEM:
                return harm.among(self._troubles, fault.pick(_MODEMS))
            case Kind.STEP:
                station.step_clock(fault.step)
                return nullcontext()
            case Kind.STATION_DISK:
                return station.full_disk(self._disks)
            case Kind.CENTRE_DISK:
                self._during_a_call(random)
                return self._disks.full(self._network.home.archive.root)
            case Kind.DAMAGE:
                return nullcontext() if station.damage(random) else None
            case Kind.MAIL:
                return self._news.mailbox.outage()
            case Kind.DATABASE:
                self._during_a_call(random)
                return harm.among(self._troubles, fault.kind)

    def _during_a_call(self, random: Random) -> Station | None:
        """Let time pass until samples are flowing, when a fault can do the most harm."""
        net = self._network
        give_up = net.seconds + _HOUR
        while net.seconds < give_up:
            self._step()
            for scheduler in net.schedulers:
                for booking in scheduler.bookings.values():
                    if booking.attempt.samples and not booking.is_over and random.random() < 0.3:
                        return self._stations[booking.station]
        return None

    @contextmanager
    def _centre_power_cut(self, random: Random) -> Iterator[None]:
        net, home = self._network, self._network.home
        self._during_a_call(random)
        with harm.power_cut(home.archive.root, random):
            for _ in range(5):
                net.advance()
        net.kill(net.schedulers[0])
        home.close()
        (home.path / "workers").mkdir(exist_ok=True)
        (home.path / "workers" / home.presence.name).touch()  # its lock, which nobody now holds
        yield
        net.home = net.add_host(home.path.name, self._settings)
        self._start_centre()


def _plans(stations: list[str]) -> str:
    """Pulls are spread over the hours, so that a call is never far off."""
    modems = ", ".join(f'{{port = "{port}"}}' for port in _MODEMS)
    text = f'modem = [{modems}]\nrepair = {{channels = "*"}}\n'
    pairs = [stations[at : at + 2] for at in range(0, len(stations), 2)]
    for number, pair in enumerate(pairs):
        hour, minute = divmod(number * _PULL_HOURS * 60 // len(pairs), 60)
        text += (
            f'[[pull]]\ncron = "{minute} {hour}-23/{_PULL_HOURS} * * *"\nhours = {_PULL_HOURS}\n'
            f'stations = "{",".join(pair)}"\nchannels = "*"\n'
        )
    return text


def _every(rounds: int, work: Callable[[], None]) -> Callable[[], None]:
    turns = cycle(range(rounds))
    return lambda: None if next(turns) else work()
