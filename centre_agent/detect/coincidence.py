"""The network trigger: on while any group has its quorum of triggered stations."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from centre_agent.config.detect import Group, TriggerSettings
from centre_agent.detect.channels import Channels
from centre_agent.detect.glitches import AT_ONCE, is_glitch
from centre_agent.detect.groups import Zone, zones
from centre_agent.formats.metadata import Position
from centre_agent.formats.pmon import Trigger
from native.trigger import EDGE, NEVER, Edge, Edges, Pieces
from protocol.times import SECOND


class Votes:
    """Which groups have their quorum. It does not matter in what order the edges come."""

    def __init__(self) -> None:
        self._channels = {Edge.ON: set[int](), Edge.FIT: set[int]()}
        self._counts = {Edge.ON: Counter[int](), Edge.FIT: Counter[int]()}  # by station
        self.on: set[int] = set()
        self.fit: set[int] = set()
        self.regroup([])

    def regroup(self, groups: list[Zone]) -> None:
        self.zones = groups
        self._zones_of: dict[int, list[int]] = defaultdict(list)
        for number, zone in enumerate(groups):
            for station in zone.members:
                self._zones_of[station].append(number)
        self.active: set[int] = set()
        self._memberships = Counter[int]()  # of each station, in the groups that are active
        self._members: set[int] = set()  # the stations that have any
        for number in range(len(groups)):
            self._review(number)

    def count(self, channel: int, station: int, kind: int) -> bool:
        """Tells whether the station has changed. It is on, or fit, if any channel is."""
        state = Edge.ON if kind in (Edge.ON, Edge.OFF) else Edge.FIT
        channels, counts, is_set = self._channels[state], self._counts[state], kind == state
        if (channel in channels) == is_set:
            return False
        _include(channels, channel, is_set)
        counts[station] += 1 if is_set else -1
        if counts[station] != is_set:  # neither its first channel to be set, nor its last to go
            return False
        _include(self.on if state is Edge.ON else self.fit, station, is_set)
        for number in self._zones_of[station]:
            self._review(number)
        return True

    def voters(self) -> set[int]:
        return self.on & self._members

    def _review(self, number: int) -> None:
        zone = self.zones[number]
        if (is_active := self._has_quorum(zone)) != (number in self.active):
            _include(self.active, number, is_active)
            for station in zone.members:
                self._memberships[station] += 1 if is_active else -1
                _include(self._members, station, self._memberships[station] > 0)

    def _has_quorum(self, zone: Zone) -> bool:
        """Of all its stations; or, in proportion, of those that are fit."""
        if len(on := self.on.intersection(zone.members)) < zone.least:
            return False
        fit = self.fit.intersection(zone.members)
        share = math.floor(zone.quorum * len(fit) / len(zone.members) + 0.5)
        return len(on) >= zone.quorum or len(on & fit) >= max(share, zone.least)


def _include(members: set[int], member: int, is_included: bool) -> None:
    if is_included:
        members.add(member)
    else:
        members.discard(member)


@dataclass
class _Open:
    on: int
    zones: dict[str, None] = field(default_factory=dict)  # in the order they came on
    numbers: set[int] = field(default_factory=set)  # of those zones, as they are grouped now
    stations: set[int] = field(default_factory=set)


class NetworkTrigger:
    """Fed with pieces in any cut, it gives the same triggers."""

    def __init__(
        self,
        settings: TriggerSettings,
        groups: Sequence[Group],
        sites: Callable[[], Mapping[str, Position]],
        delay: float = 0,
    ) -> None:
        self._settings, self._groups, self._get_sites = settings, groups, sites
        self.channels = Channels(settings, delay)
        self._stations: dict[str, int] = {}
        self._station_of: list[int] = []
        self._names: list[str] = []
        self._sites: Mapping[str, Position] = {}
        self._pending: Edges = np.zeros(0, EDGE)
        self._votes = Votes()
        self._early = Votes()  # of the edges as they come, without waiting for slower channels
        self._open: _Open | None = None
        self._settled = NEVER
        self._heard: set[int] = set()  # the stations that have been fit, up to the time settled
        self._is_grouped = False
        self.glitches = 0

    def feed(self, pieces: Pieces, now: float = 0) -> set[str]:
        """Returns the stations that seem to have joined a trigger. Only `settle` is sure."""
        if len(self._station_of) < len(self.channels.known):
            self.regroup(self._groups)
        return self._note(self.channels.bank.feed(pieces, now))

    def regroup(self, groups: Sequence[Group]) -> None:
        for stream, _ in self.channels.known[len(self._station_of) :]:
            number = self._stations.setdefault(stream.station_code, len(self._stations))
            self._station_of.append(number)
        self._names, self._sites, self._groups = list(self._stations), self._get_sites(), groups
        self._early.regroup(self._zones(range(len(self._names))))
        self._is_grouped = False

    def settle(self, time: int) -> list[Trigger]:
        """Take it that nothing more will come from before `time`. Returns what ended by then."""
        self._note(self.channels.bank.expire(time))
        edges = self._pending[np.argsort(self._pending["time"], kind="stable")]
        onsets = edges[edges["kind"] == Edge.ON]
        times, ended = onsets["time"].copy(), []
        due = edges[edges["time"] < time - AT_ONCE]
        self._pending = edges[edges["time"] >= time - 2 * AT_ONCE]
        due = due[np.searchsorted(due["time"], self._settled) :].tolist()
        for place, (moment, channel, kind) in enumerate(due):
            ended += self._cut_long(moment)
            if kind == Edge.ON:
                first, stop = np.searchsorted(times, [moment - AT_ONCE, moment + AT_ONCE + 1])
                if stop - first > 1 and self._is_glitch(onsets["channel"][first:stop].tolist()):
                    self.glitches += 1
                    kind = Edge.OFF
            self._votes.count(channel, station := self._station_of[channel], kind)
            self._is_grouped &= station in self._heard
            self._heard.add(station)
            if place + 1 == len(due) or due[place + 1][0] > moment:
                ended += self._judge(moment)
        self._settled = max(self._settled, time - AT_ONCE)
        return ended + self._cut_long(self._settled)

    def _zones(self, stations: Iterable[int]) -> list[Zone]:
        names = sorted(self._names[n] for n in stations)
        found = zones(names, self._sites, self._groups, self._settings.quorum)
        return [z._replace(members=[self._stations[names[n]] for n in z.members]) for z in found]

    def _note(self, edges: Edges) -> set[str]:
        joined: set[int] = set()
        for _, channel, kind in edges.tolist():
            is_news = self._early.count(channel, self._station_of[channel], kind)
            if is_news and kind == Edge.ON and self._early.active:
                joined.add(self._station_of[channel])
        # What comes too late still says how its channel stands now, but starts nothing.
        edges = edges[(edges["time"] >= self._settled) | (edges["kind"] != Edge.ON)]
        edges["time"] = np.maximum(edges["time"], self._settled)
        self._pending = np.concatenate([self._pending, edges])
        return {self._names[n] for n in joined & self._early.voters()} if joined else set()

    def _is_glitch(self, channels: list[int]) -> bool:
        names = {self._names[self._station_of[channel]] for channel in channels}
        return is_glitch(names, len(self._votes.fit), self._sites)

    def _judge(self, time: int) -> list[Trigger]:
        votes = self._votes
        if votes.on and not self._is_grouped:
            votes.regroup(self._zones(self._heard))
            self._is_grouped = True
            if self._open:
                self._open.numbers.clear()
        if not votes.active:
            return [self._close(self._open, time)] if self._open else []
        self._open = self._open or _Open(time)
        fresh = votes.active - self._open.numbers
        self._open.zones |= dict.fromkeys(sorted(votes.zones[n].name for n in fresh))
        self._open.numbers |= fresh
        self._open.stations |= votes.voters()
        return []

    def _cut_long(self, time: int) -> list[Trigger]:
        """In a swarm, one trigger follows on another."""
        ended, longest = [], round(self._settings.longest * SECOND)
        while self._open and time > (off := self._open.on + longest):
            ended.append(self._close(self._open, off))
            self._judge(off)
        return ended

    def _close(self, trigger: _Open, off: int) -> Trigger:
        self._open = None
        stations = sorted(self._names[n] for n in trigger.stations)
        return Trigger(trigger.on, off, tuple(trigger.zones), tuple(stations))
