"""Sets up the demo's network with the real commands, and keeps its processes running."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hil.agents import Agent, wait_until
from hil.demo.narration import do, show, step
from hil.demo.quake import DIAL_UP, LIVE, MIDDLE, MODEL, SITES, Earthquake, Site, write_inventory
from hil.demo.receiver import Receiver
from hil.inline import InlineAgent
from hil.mailbox import Mailbox
from protocol.errors import SeisdialError
from protocol.mseed import write_mseed
from protocol.segment import Segment
from protocol.times import SECOND, whole_second

SPEED = 7  # of the live stations' replay
CUT, CUT_AFTER = DIAL_UP[0], 7.0
_AGO = 300 * SECOND - 350_000_000  # the centre inverts no sooner than five minutes after an origin
_MODEMS = {"centre1": "5550101", "centre2": "5550102"}
_PATIENCE = 120.0
_SETTINGS = Path(__file__).with_name("centre.toml")
_CONNECTIONS = """
# The rig's modems, mail server and WIN receiver. They last only as long as the demo.
[[modem]]
port = "{centre1}"

[[modem]]
port = "{centre2}"

[mail]
host = "127.0.0.1"
port = {smtp}
security = "none"
sender = "centre@demo.example"

[[mailing_list]]
name = "duty"
to = ["duty@demo.example"]

[[route]]
to = ["127.0.0.1:{win}"]
streams = "*.*.*.BH?"
dialup = true
timezone = "UTC"
"""


class Network:
    # These are there while it is running.
    recordings: dict[Site, list[Segment]]
    mailbox: Mailbox
    receiver: Receiver

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.quake = Earthquake(whole_second(time.time_ns()) - _AGO)
        self.centre = InlineAgent("centre", folder / "centre")
        self._stations = {site: InlineAgent("station", folder / site.name) for site in SITES}
        self._processes: dict[Path, subprocess.Popen[bytes]] = {}  # by their logs

    @contextmanager
    def running(self) -> Iterator[None]:
        about = (
            f"A SYNTHETIC earthquake, made from Seisdial's own Green's functions, shakes\n"
            f"   {len(LIVE)} live stations on TCP and {len(DIAL_UP)} dial-up stations on modems."
        )
        with ExitStack() as stack:
            with step("Network", about):
                self._set_up()
                self._start(stack)
            yield

    def wait(self, condition: Callable[[], object], what: str) -> None:
        """But not for a process that has stopped."""

        def is_met() -> object:
            for log, process in self._processes.items():
                if process.poll() is not None:
                    raise SeisdialError(f"a process has stopped; see {log}")
            time.sleep(0.4)  # some conditions ask the database
            return condition()

        wait_until(is_met, f"{what}; see {self.centre.log}", _PATIENCE)

    def _set_up(self) -> None:
        self.folder.mkdir()
        self.recordings = self.quake.recordings()
        inventory, model = self.folder / "stations.xml", self.folder / "model.csv"
        write_inventory(inventory)
        model.write_text(MODEL)
        do(self.centre, "init", quiet=True)
        (self.centre.home / "centre.toml").write_text(_SETTINGS.read_text())
        (self.centre.home / "regions.geojson").write_text(_region())
        do(self.centre, "import", inventory, model, quiet=True)
        for site, station in self._stations.items():
            way = ("--number", site.number) if site.number else ("--calls-in", "--live")
            addition = ("station", "add", site.code, "--key-file", station.home / "station.key")
            for agent, args in ((station, ("init", site.code)), (self.centre, addition + way)):
                if site in (LIVE[0], DIAL_UP[0]):
                    show(agent, *args)
                agent.run(*args)
            records = b"".join(map(write_mseed, self.recordings[site]))
            (station.home / "synthetic.mseed").write_bytes(records)

    def _start(self, stack: ExitStack) -> None:
        self.mailbox = stack.enter_context(Mailbox())
        self.receiver = stack.enter_context(Receiver())
        ports = stack.enter_context(self._rig())
        connections = _CONNECTIONS.format(**ports, smtp=self.mailbox.port, win=self.receiver.port)
        settings = self.centre.home / "centre.toml"
        settings.write_text(_SETTINGS.read_text() + connections)
        # Whoever opens the site later must not send to ports that may be another program's by then.
        stack.callback(settings.write_text, _SETTINGS.read_text())

        def run(agent: Agent, *options: object) -> None:
            self._processes[agent.log] = stack.enter_context(agent.running(*options))

        def run_station(site: Site) -> None:
            station = self._stations[site]
            (station.home / "station.toml").write_text(
                f'station = "{site.code}"\nderive.rates = []\n'
                + (f'line.port = "{ports[site.name]}"\n' if site.number else streaming)
            )
            run(station, *replay(site))

        def replay(site: Site) -> tuple[object, ...]:
            recording = self._stations[site].home / "synthetic.mseed"
            return "--replay", recording, "--speed", 0 if site.number else SPEED

        options = ("--listen", 0, "--seedlink", 0)
        show(self.centre, "run", *options)
        run(self.centre, *options)
        self.wait(lambda: "listening on" in self.centre.log.read_text(), "the centre to listen")
        streaming = (
            f'call_home = {{address = "{self.centre.address("listening on")}", stay_up = true}}\n'
            "tcp.live_seconds = 0.5\n"
        )
        for site in (LIVE[0], DIAL_UP[0]):
            show(self._stations[site], "run", *replay(site))
        # All at once, or the live ones' replays would be far apart in time.
        with ThreadPoolExecutor(len(SITES)) as pool:
            list(pool.map(run_station, SITES))
        for station in self._stations.values():  # and they end at once, since each takes a second
            stack.callback(self._processes[station.log].terminate)
        print(f"And so on. The live stations play their recordings {SPEED} times as fast as life.")

    @contextmanager
    def _rig(self) -> Iterator[dict[str, str]]:
        """Yields the ports by name. In a process of its own, it keeps its log to itself."""
        path, log = self.folder / "rig.toml", self.folder / "rig.log"
        tables = [f'[modem.{name}]\nnumber = "{number}"\n' for name, number in _MODEMS.items()]
        for site in DIAL_UP:
            line = f"delay = 0.05, bit_error_rate = 1e-4, cut_after = {[CUT_AFTER] * (site == CUT)}"
            tables.append(f'[modem.{site.name}]\nnumber = "{site.number}"\nline = {{{line}}}\n')
        path.write_text("\n".join(tables))
        command = [sys.executable, "-m", "hil", "rig", str(path)]
        with (
            log.open("wb") as errors,
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as process,
        ):
            try:
                self._processes[log] = process
                assert process.stdout
                lines = [process.stdout.readline().decode().split() for _ in tables]
                if not all(lines):
                    raise SeisdialError(f"the rig did not start; see {log}")
                yield dict(lines)
            finally:
                process.terminate()


def _region() -> str:
    """Its name is in every list, page and subject line that the earthquake is in."""
    x, y = MIDDLE.longitude, MIDDLE.latitude
    outline = [[x - 3, y - 3], [x + 3, y - 3], [x + 3, y + 3], [x - 3, y + 3], [x - 3, y - 3]]
    geometry = {"type": "Polygon", "coordinates": [outline]}
    name = "SYNTHETIC EARTHQUAKE (DEMO)"
    return json.dumps({"type": "Feature", "properties": {"name": name}, "geometry": geometry})
