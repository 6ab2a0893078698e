"""A day of aftershocks under a dial-up network: the scenario, and an archive to score it."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from random import Random
from typing import cast

import numpy as np

from centre_agent.events.windows import Cut, cuts
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.store.archive import Added, Archive
from hil.network import Fault, Network, Placed
from protocol.errors import SeisdialError
from protocol.segment import Segment
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import DAY, HOUR, SECOND, parse_time

EPOCH = parse_time("2026-01-01")
_OMORI = 0.05  # days; p is 1
_SMALL_RING = 4 * HOUR


class Scoreboard:
    """Stands in for the archive. It checks each sample, and notes when it came."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._held: dict[StreamId, SpanSet] = defaultdict(SpanSet)
        self._arrivals: dict[StreamId, list[tuple[int, int, int]]] = defaultdict(list)
        self._streams: dict[str, list[StreamId]] = defaultdict(list)
        for stream in network.stocks:
            self._streams[stream.station_code].append(stream)

    def add(self, segments: Iterable[Segment], *, publish: bool = False) -> Added:
        for segment in (segments := list(segments)):
            stream, span = segment.stream, segment.span
            if not np.array_equal(
                segment.samples, self._network.stocks[stream].truth(span).samples
            ):
                raise SeisdialError(f"wrong samples of {stream} from {span}")
            now = self._network.clock()
            self._arrivals[stream] += [(*new, now) for new in self._held[stream].gaps(span)]
            self._held[stream].add(span)
        return Added(sum(map(len, segments)))

    def streams_of(self, station: str, span: Span) -> list[StreamId]:
        return self._streams[station]

    def coverage(self, stream: StreamId, span: Span, *, counts_only: bool = False) -> SpanSet:
        return SpanSet(self._held[stream].overlapping(span))

    def tidy(self, globs: str) -> None:
        pass

    def completions(self, station: str, windows: list[Span]) -> list[float]:
        """When each window's last sample came; never, if any is lacking."""
        times = np.zeros(len(windows))
        for stream in self._streams[station]:
            starts, ends, when = np.array(self._arrivals[stream], np.int64).reshape(-1, 3).T
            for number, window in enumerate(windows):
                span = self._network.stocks[stream].truth_span(window)
                if self._held[stream].gaps(span):
                    times[number] = math.inf
                else:
                    last = when[(starts < span.end) & (ends > span.start)].max()
                    times[number] = max(times[number], last)
        return list(times)


class Swarm:
    """Every tenth station has a ring of four hours, and the others of two days."""

    def __init__(
        self, folder: Path, ground: list[Segment], stations: int, modems: int, events: int
    ) -> None:
        random = Random(1)
        self.ports = [f"modem{number}" for number in range(modems)]
        settings = "pull = []\n" + "".join(f'[[modem]]\nport = "{port}"\n' for port in self.ports)
        self.network = network = Network(folder, settings, EPOCH, fault=_fault)
        channels = {part.stream.channel: (float(part.rate), part.samples) for part in ground}
        self.stations = [f"XX.S{number:04}" for number in range(stations)]
        for number, station in enumerate(self.stations):
            place = random.uniform(33, 39), random.uniform(136, 142)
            network.add_station(
                station, place, channels, _SMALL_RING if number % 10 == 9 else 2 * DAY
            )
        self.scoreboard = Scoreboard(network)
        network.home.archive = cast(Archive, self.scoreboard)
        self.bulletins = sorted(_aftershocks(Random(2), events), key=lambda pair: pair[0])
        self._sites = network.home.inventory.sites(self.stations)

    def cuts(self, hypocentre: Hypocentre) -> list[Cut]:
        settings = self.network.home.settings
        return cuts(hypocentre, settings.fetch, settings.window, self._sites)

    def news(self) -> list[Hypocentre]:
        """The bulletins that have come since this was last asked."""
        found = []
        while self.bulletins and self.bulletins[0][0] <= self.network.clock():
            found.append(self.bulletins.pop(0)[1])
        return found


def _aftershocks(random: Random, count: int) -> Iterable[tuple[int, Hypocentre]]:
    """Each with the time of its bulletin. Omori's law, and Gutenberg and Richter's from M3."""
    for number in range(count):
        time = EPOCH + round(_OMORI * ((1 + 1 / _OMORI) ** random.random() - 1) * DAY)
        place = random.gauss(36, 0.1), random.gauss(139, 0.1), random.uniform(5, 20)
        magnitude = round(3 - math.log10(1 - random.random()), 1)
        hypocentre = Hypocentre(time, *place, magnitude, author="XX", reference=str(number))
        yield time + random.randint(30, 90) * SECOND, hypocentre


def _fault(call: Placed) -> Fault:
    """A third of the calls: busy, failing to train, or cut early enough to hit any call."""
    random = Random(f"{call.station} {call.time}")
    faults: list[Fault] = ["busy", "no carrier", random.uniform(0, 25), random.uniform(0, 25)]
    return random.choice(faults) if random.random() < 1 / 3 else None
