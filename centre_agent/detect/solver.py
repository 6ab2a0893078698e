"""All that can be said of the earthquakes in a window of waveforms, or of one from its picks."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module
from importlib.metadata import entry_points
from typing import NamedTuple

from centre_agent.config.detect import DetectSettings
from centre_agent.detect.associator import Associator
from centre_agent.detect.focal import FirstMotion, first_motion_mechanism
from centre_agent.detect.glitches import AT_ONCE, is_glitch
from centre_agent.detect.locator import Locator, UnlocatableError
from centre_agent.detect.magnitude import lower_bound, magnitude
from centre_agent.detect.screening import impossible_picks
from centre_agent.detect.sensors import Motion, best_sensors, motions, named_for_picker
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.orientation import Dips
from centre_agent.formats.picks import FIRST_MOTION, Pick, Rank, first_arrival
from centre_agent.formats.response import Transfer
from protocol.errors import UsageError
from protocol.host.settings import suggest
from protocol.segment import Segment, coverage
from protocol.spans import ALL_TIME, Span
from protocol.streams import StreamId
from protocol.text import counted
from protocol.times import HOUR, LIMIT, SECOND

PICKERS = "seisdial.pickers"
Picker = Callable[[Sequence[Segment]], Iterable[Pick]]

_SKEW = SECOND // 3  # by which the stations' clocks may differ on a glitch
_MOST_TOGETHER = 50  # picks that are looked at for a glitch, which needs far fewer
_TRUSTED = 0.3  # the weight that an arrival must keep for its polarity to count
_LATE_MISS = 0.5, 0.05  # seconds, and the share of the travel time, for a station that comes late


class Instrument(NamedTuple):
    transfer: Transfer | None = None
    is_reversed: bool = False


@cache
def load_picker(name: str) -> Picker:
    if name == DetectSettings.picker:
        from centre_agent.detect.picker import pick

        return pick
    known = entry_points(group=PICKERS)
    if name not in known.names:
        hint = suggest(name, [DetectSettings.picker, *known.names])
        raise UsageError(f"detect.picker: {name} is not installed; {hint}")
    picker: Picker = known[name].load()
    return picker


@dataclass(frozen=True)
class Solver:
    locator: Locator
    settings: DetectSettings
    instrument: Callable[[StreamId, int], Instrument] = lambda stream, time: Instrument()
    dip: Callable[[StreamId, int], float | None] = lambda stream, time: None

    def find(self, segments: Iterable[Segment], share: Span = ALL_TIME) -> list[Hypocentre]:
        """Those whose first P lies in `share`, in order of time and each with its picks."""
        placed = [each for each in segments if each.stream.station_code in self.locator.sites]
        sensors = best_sensors(placed, self._dips(placed))
        heard = {station: coverage(found) for station, found in sensors.items()}
        onsets = [pick for sensor in sensors.values() for pick in self._picks(sensor)]
        if not (picks := self._without_glitches(onsets, len(heard))):
            return []
        seconds = max(spans.length for spans in heard.values()) / SECOND
        channels = {station: found[0].stream.local_name for station, found in sensors.items()}
        locator = self.locator.at(picks[len(picks) // 2].time, channels)
        sorter = Associator(locator, picks, sorted(heard), lambda s, t: t in heard[s], seconds)
        found = sorter.events(share, self.settings.min_evidence, self.settings.min_stations)
        events = sorted(
            (e for e in found if not self._is_flash(e, len(heard))), key=lambda event: event.time
        )
        solved = []
        for place, event in enumerate(events):
            if not share.start <= (first_arrival(event.picks) or 0) < share.end:
                continue
            stations = sorted({pick.station for pick in event.picks})
            records = {station: self._motions(sensors[station]) for station in stations}
            more = self._amplitudes(event, events[place + 1 :], records)
            solved.append(self._described(event, [*event.picks, *more]))
        return solved

    def warm_up(self) -> None:
        """Load now what the first earthquake would have to wait for."""
        load_picker(self.settings.picker)
        for module in ("centre_agent.detect.amplitudes", "obspy.core.inventory", "obspy.geodetics"):
            import_module(module)

    def solve(self, picks: Sequence[Pick]) -> Hypocentre:
        """Picks that cannot be right stay with the event, but do not count."""
        wrong = impossible_picks(picks, self.locator.sites)
        sound = [pick for pick in dict.fromkeys(picks) if pick not in wrong]
        try:
            event = self._described(self.locator.locate(sound), sound)
        except UnlocatableError as error:
            if not wrong:
                raise
            count, why = counted(len(wrong), "other"), next(iter(wrong.values()))
            raise UnlocatableError(f"{error}; {count} cannot be right ({why})") from None
        return replace(event, picks=tuple(picks))

    def read_late(self, event: Hypocentre, station: str, segments: list[Segment]) -> list[Pick]:
        """A further station's picks of an earthquake that is known already."""
        sensor = best_sensors(segments, self._dips(segments)).get(station)
        if not sensor or station not in self.locator.sites:
            return []
        onsets, found = self._picks(sensor), list[Pick]()
        locator = self.locator.at(sensor[0].end - 1, {station: sensor[0].stream.local_name})
        for phase, (travel,) in zip("PS", locator.predict(event, [station])[1], strict=True):
            due, slack = event.time + travel * SECOND, _LATE_MISS[0] + _LATE_MISS[1] * travel
            near = [p for p in onsets if abs(p.time - due) < slack * SECOND]
            if near := [p for p in near if p.time not in (each.time for each in found)]:
                best = max(near, key=lambda pick: (pick.score or 0) + 0.2 * (pick.phase == phase))
                found.append(replace(best, phase=phase, polarity=best.polarity * (phase == "P")))
        amplitudes = self._amplitudes(event, [], {station: self._motions(sensor)}) if found else ()
        return [*found, *amplitudes]

    def with_mechanism(self, event: Hypocentre, picks: Iterable[Pick]) -> Hypocentre:
        rays = {a.station: a for a in event.arrivals if a.phase == "P"}
        found = []
        for pick in picks:
            if not pick.polarity or pick.phase not in ("P", FIRST_MOTION):
                continue
            if ray := rays.get(pick.station):
                if ray.weight >= _TRUSTED:
                    found.append(FirstMotion(pick.polarity, ray.azimuth, ray.takeoff))
            elif pick.azimuth is not None and pick.takeoff is not None:
                found.append(FirstMotion(pick.polarity, pick.azimuth, pick.takeoff))
        if not (focal := first_motion_mechanism(found)):
            return event
        return replace(
            event,
            mechanism=focal.mechanism,
            mechanism_uncertainty=round(focal.uncertainty, 1),
            mechanism_grade=focal.grade,
        )

    def _described(self, event: Hypocentre, picks: Sequence[Pick]) -> Hypocentre:
        event = replace(event, picks=tuple(picks))
        stations = sorted({pick.station for pick in picks if pick.station in self.locator.sites})
        locator, depth = self.locator.of(event, stations), event.depth or 0
        sites, distances = locator.sites, locator.predict(event, stations)[0]
        km = {
            station: math.hypot(distance, depth + (sites[station].elevation or 0) / 1000)
            for station, distance in zip(stations, distances, strict=True)
        }
        size, scale = magnitude(picks, km, self.settings.magnitudes) or (None, "")
        bound = None if scale in ("ML", "Mv") else lower_bound(picks, km)
        event = replace(event, magnitude=size, magnitude_type=scale, least_magnitude=bound)
        return self.with_mechanism(event, picks)

    def _dips(self, segments: Iterable[Segment]) -> Dips:
        starts = {each.stream: each.start + each.span.length // 2 for each in segments}
        return cache(lambda stream: self.dip(stream, starts[stream]))

    def _motions(self, sensor: list[Segment]) -> list[Motion]:
        return list(motions(sensor, self._dips(sensor), with_rails=True))

    def _picks(self, sensor: list[Segment]) -> list[Pick]:
        names = named_for_picker(sensor, self._dips(sensor))
        streams = {name.local_name: stream for stream, name in names.items()}
        found = []
        shown = [replace(each, stream=names[each.stream]) for each in sensor]
        for pick in load_picker(self.settings.picker)(shown):
            stream = streams.get(pick.channel)
            is_reversed = (
                pick.polarity and stream and self.instrument(stream, pick.time).is_reversed
            )
            polarity = -pick.polarity if is_reversed else pick.polarity
            channel = stream.local_name if stream else pick.channel
            found.append(replace(pick, channel=channel, polarity=polarity, rank=Rank.AUTOMATIC))
        return found

    def _transfer(self, time: int, stream: StreamId) -> Transfer | None:
        return self.instrument(stream, time).transfer

    def _is_flash(self, event: Hypocentre, working: int) -> bool:
        """A glitch through clocks that differ a little looks like a deep source without S."""
        times = {pick.station: pick.time for pick in event.picks if pick.phase == "P"}
        if 4 * (event.s_readings or 0) > len(times):
            return False
        is_sudden = max(times.values()) - min(times.values()) < _SKEW
        return is_sudden and is_glitch(times, working, self.locator.sites)

    def _without_glitches(self, picks: list[Pick], working: int) -> list[Pick]:
        """Nor the onsets just after one, as of its end."""
        picks, kept, first, resume = sorted(picks, key=lambda pick: pick.time), [], 0, -LIMIT
        for pick in picks:
            while picks[first].time < pick.time - AT_ONCE:
                first += 1
            near = picks[first : first + _MOST_TOGETHER]
            together = {p.station for p in near if p.time <= pick.time + AT_ONCE}
            if is_glitch(together, working, self.locator.sites):
                resume = pick.time + SECOND
            if pick.time > resume:
                kept.append(pick)
        return kept

    def _amplitudes(
        self, event: Hypocentre, later: list[Hypocentre], records: dict[str, list[Motion]]
    ) -> Iterator[Pick]:
        from centre_agent.detect.amplitudes import Passage, readings

        stations = list(records)
        travel = self.locator.predict(event, stations)[1]
        nexts = [e.time + self.locator.predict(e, stations)[1][0] * SECOND for e in later[:3]]
        for n, station in enumerate(stations):
            p, s = (event.time + round(seconds * SECOND) for seconds in travel[:, n])
            end = min((round(times[n]) for times in nexts if times[n] > p), default=p + HOUR)
            for motion in records[station]:
                if 0 <= motion.index_of(p) < motion.samples.shape[1]:
                    yield from readings(
                        motion,
                        Passage(p, s, end),
                        partial(self._transfer, p),
                    )
