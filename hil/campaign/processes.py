"""The campaign in real time: real agents, ports, PostgreSQL and SMTP."""

import json
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

from centre_agent.dialup.calllog import DONE
from hil.agents import Agent, free_port, wait_until
from hil.campaign import harm
from hil.campaign.ledger import Audit, Era, Tape
from hil.campaign.news import PLACE, News
from hil.campaign.outcome import Outcome
from hil.campaign.plan import Fault, Kind, Timetable, draw
from hil.campaign.supervised import Supervised
from hil.campaign.vitals import Vitals
from hil.digitizers.base import DigitizerSettings, Step
from hil.digitizers.seedlink import SeedLink
from hil.line import LineSettings
from hil.mailbox import Mailbox
from hil.postgres import Postgres
from hil.realtime import Rig
from hil.settings import RigCable, RigModem, RigSettings
from protocol.errors import SeisdialError
from protocol.host.files import write_atomically
from protocol.streams import StreamId
from protocol.times import DAY, SECOND, format_time
from station_agent.home import Home as StationHome

_DIALLED = ["XX.HUT", "XX.HILL", "XX.ISLE"]
_RADIO, _TCP = "XX.RADIO", "XX.FIBRE"  # live
_STATIONS = [*_DIALLED, _RADIO, _TCP]
_UNCUT = _DIALLED[0]  # keeps its power, so that its size can be watched throughout
_POOL = ["centre1", "centre2"]
_LINE = LineSettings(38_400, delay=0.05)
_RATE = 20
_COMMIT_SECONDS = 10
_ROUND_SECONDS, _LONGEST_FAULT = 150, 60
_QUAKE_SECONDS = 120
_SETTLE_SECONDS = 420  # at most: mail is tried again only every five minutes
_PLANS = """\
calls = {retry_seconds = 10}
pull = [{cron = "* * * * *", hours = 0.02, channels = "*"}]
repair = {channels = "*"}
bulletins = {folder = [{path = "incoming"}]}
seedlink = {listen = "0"}
"""


def run(folder: Path, seed: int, seconds: int) -> Outcome:
    faults = draw(seed, seconds, max(seconds // _ROUND_SECONDS, 1), _LONGEST_FAULT)
    # The centre's size is watched from its last power cut on.
    faults = [f for f in faults if f.kind != Kind.CENTRE_POWER or f.at < max(seconds / 2, 150)]
    with ExitStack() as stack:
        return _Run(folder, seed, faults, stack).play(seconds)


class _Run:
    def __init__(self, folder: Path, seed: int, faults: list[Fault], stack: ExitStack) -> None:
        self._began = 0.0
        self._timetable = Timetable(faults, self._strike, self._seconds)
        self._steps = [fault for fault in faults if fault.kind == Kind.STEP]
        self._database = stack.enter_context(Postgres())
        self._news = News(stack.enter_context(Mailbox()))
        self._centre = Supervised(Agent("centre", folder / "centre"))
        self._stations = {name: Supervised(Agent("station", folder / name)) for name in _STATIONS}
        self._rig = stack.enter_context(Rig(self._described_rig(seed), folder))
        self._set_up_centre()
        self._tapes = {name: list(self._tapes_of(name)) for name in _STATIONS}
        for name in _STATIONS:
            self._set_up_station(name)
        self._agents = [self._centre, *self._stations.values()]
        for agent in self._agents:
            stack.callback(agent.stop)
        stack.callback(self._timetable.end)

    def play(self, seconds: int) -> Outcome:
        self._switch_on()
        self._began, quakes = time.monotonic(), 0
        while (now := self._seconds()) < seconds:
            self._timetable.keep()
            if now > quakes * _QUAKE_SECONDS:
                quakes += 1
                path = self._centre.agent.home / "incoming" / f"{quakes}.csv"
                write_atomically(path, self._news.bulletin(time.time_ns()))
            self._tend()
        vitals = {"Centre": self._centre.vitals, "A station": self._stations[_UNCUT].vitals}
        vitals = {name: Vitals(list(each.readings)) for name, each in vitals.items()}
        self._timetable.end()
        self._settle()
        calls = json.loads(self._centre.agent.run("calls", "--json", "--start", "2000-01-01"))
        self._centre.stop()
        figures = {
            "Calls": len(calls),
            "Calls that failed": sum(call["outcome"] != DONE for call in calls),
        }
        crashes = [crash for agent in self._agents for crash in agent.crashes()]
        title = f"{seconds / 60:.0f} minutes of real processes, {len(_STATIONS)} stations"
        struck = self._timetable.struck
        return Outcome(title, struck, self._audit(), self._news, vitals, crashes, figures)

    def _seconds(self) -> float:
        return time.monotonic() - self._began

    def _described_rig(self, seed: int) -> RigSettings:
        modems = {
            name: RigModem(number=str(100 + n), line=replace(_LINE, seed=seed + n), ring_period=1)
            for n, name in enumerate([*_DIALLED, *_POOL])
        }
        radio = replace(_LINE, bit_error_rate=1e-5, cut_rate=0.003, seed=seed)
        digitizers = {
            f"{name} digitizer": DigitizerSettings(
                kind="seedlink",
                station=name,
                rate=_RATE,
                seed=seed + n,
                steps=[Step(fault.at + 0.5, fault.step) for fault in self._steps_of(name)],
            )
            for n, name in enumerate(_STATIONS)
        }
        cables = {_RADIO: RigCable("socket", "socket", radio)}
        return RigSettings(modem=modems, cable=cables, digitizer=digitizers)

    def _steps_of(self, name: str) -> list[Fault]:
        return [fault for fault in self._steps if fault.pick(_STATIONS) == name]

    def _set_up_centre(self) -> None:
        home = self._centre.agent.home
        (home / "incoming").mkdir(parents=True)
        modems = (f'{{port = "{self._rig.urls[name]}", baud = {_LINE.baud}}}' for name in _POOL)
        (home / "centre.toml").write_text(
            f'database = "{self._database.new_database()}"\nmodem = [{", ".join(modems)}]\n'
            f"{_PLANS}{self._news.settings}"
        )

    def _set_up_station(self, name: str) -> None:
        home, urls = self._stations[name].agent.home, self._rig.urls
        StationHome.create(home, name)
        if name in _DIALLED:
            line = f'line = {{port = "{urls[name]}", baud = {_LINE.baud}}}'
            way = ["--number", self._rig.modems[name].number]
        elif name == _RADIO:
            line = f'line = {{port = "{urls[f"{name}.a"]}", baud = {_LINE.baud}, direct = true}}'
            way = ["--port", urls[f"{name}.b"], "--baud", str(_LINE.baud), "--direct", "--live"]
        else:
            line = f'tcp = {{listen = "{(port := free_port())}"}}'
            way = ["--port", f"socket://127.0.0.1:{port}", "--direct", "--live"]
        server = urls[f"{name} digitizer"].removeprefix("socket://")
        (home / "station.toml").write_text(
            f'station = "{name}"\n{line}\nbuffer = {{commit_seconds = {_COMMIT_SECONDS}}}\n'
            f'source = [{{kind = "seedlink", server = "{server}"}}]\n'
        )
        place = ["--latitude", PLACE[0] + 0.1 * _STATIONS.index(name), "--longitude", PLACE[1]]
        key = ["--key-file", home / "station.key"]
        self._centre.agent.run("station", "add", name, *key, *way, *place)

    def _tapes_of(self, name: str) -> Iterator[Tape]:
        digitizer = self._rig.digitizers[f"{name} digitizer"].digitizer
        for number, channel in enumerate(SeedLink.channels):
            stream, values = StreamId.parse(f"{name}..{channel}"), partial(digitizer.ground, number)
            tape = Tape(stream, SECOND // _RATE, values, [Era(0, digitizer.start)])
            for fault in self._steps_of(name):
                tape.step((fault.at + 1) * _RATE, fault.step * SECOND)
            yield tape

    def _taken(self, name: str) -> int:
        return self._rig.digitizers[f"{name} digitizer"].digitizer.taken

    def _excuse(self, name: str, first: int) -> None:
        for tape in self._tapes[name]:
            tape.powerless.add((max(first, 0), self._taken(name) + _RATE))

    def _put_at_risk(self, name: str) -> None:
        for tape in self._tapes[name]:
            tape.harmed.add((0, self._taken(name) + _LONGEST_FAULT * _RATE))

    def _switch_on(self) -> None:
        """The digitizers have been running while the stations were set up."""
        self._tend()
        for name, station in self._stations.items():
            wait_until((station.agent.home / "buffer/journal").exists, "the first commit", 120)
            self._excuse(name, 0)

    def _tend(self) -> None:
        for agent in self._agents:
            agent.tend()
        time.sleep(1)

    def _strike(self, fault: Fault) -> AbstractContextManager[object] | None:
        name = fault.pick(_STATIONS)
        match fault.kind:
            case Kind.STATION_POWER:
                return self._power_cut(fault.pick([n for n in _STATIONS if n != _UNCUT]))
            case Kind.CENTRE_POWER:
                return self._centre.power_cut()
            case Kind.CUTS | Kind.NOISE:
                return self._bad_lines(fault.kind)
            case Kind.STATION_MODEM | Kind.CENTRE_MODEM:
                return self._hung(
                    fault.pick(_POOL if fault.kind == Kind.CENTRE_MODEM else _DIALLED)
                )
            case Kind.STEP:
                return nullcontext()  # the digitizer has it from the start
            case Kind.STATION_DISK:
                self._put_at_risk(name)
                return self._stations[name].full_disk()
            case Kind.CENTRE_DISK:
                return self._centre.full_disk()
            case Kind.DAMAGE:
                for name in Random(fault.choice).sample(_STATIONS, len(_STATIONS)):
                    if harm.damage(
                        self._stations[name].agent.home / "buffer", Random(fault.choice)
                    ):
                        self._put_at_risk(name)
                        return nullcontext()
                return None
            case Kind.MAIL:
                return self._news.mailbox.outage()
            case Kind.DATABASE:
                return self._database.outage()

    @contextmanager
    def _power_cut(self, name: str) -> Iterator[None]:
        first = self._taken(name) - (_COMMIT_SECONDS + 1) * _RATE
        with self._stations[name].power_cut():
            yield
        self._excuse(name, first)

    @contextmanager
    def _bad_lines(self, kind: Kind) -> Iterator[None]:
        def change(values: dict[str, Any]) -> None:
            for modem in self._rig.modems.values():
                modem.line = replace(modem.line or _LINE, **values)

        change(harm.LINE_FAULTS[kind])
        yield
        change(dict.fromkeys(harm.LINE_FAULTS[kind], 0.0))

    @contextmanager
    def _hung(self, name: str) -> Iterator[None]:
        self._rig.modems[name].mute = True
        yield
        self._rig.power_cycle(name)

    def _settle(self) -> None:
        """Unplug the digitizers, and ask for what no pull has come round to yet."""
        for _ in range(30):  # for those that have just got their power back
            self._tend()
        for name in _STATIONS:
            self._rig.unplug(f"{name} digitizer", DAY / SECOND)
            self._excuse(name, self._taken(name) - 3 * _RATE)
            for tape in self._tapes[name]:
                tape.taken = tape.owed = self._taken(name)
        give_up = time.monotonic() + _SETTLE_SECONDS
        newest = max(tape.time_of(tape.taken) for each in self._tapes.values() for tape in each)
        window = ("--start", format_time(newest - DAY), "--end", format_time(newest + DAY))
        for name in _STATIONS:
            while time.monotonic() < give_up:
                with suppress(SeisdialError):
                    self._centre.agent.run("fetch", name, *window)
                    break
                self._tend()
            self._stations[name].stop()
        while self._news.unannounced and time.monotonic() < give_up:
            self._centre.tend()
            time.sleep(1)

    def _audit(self) -> Audit:
        audit = Audit(self._centre.agent.home / "archive")
        for name, station in self._stations.items():
            buffer = StationHome(station.agent.home).open_buffer()
            audit.station(buffer, self._tapes[name])
        return audit
