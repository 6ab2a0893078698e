"""Which of the archive's records a product uses: of a station, and of an earthquake."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy.orm import Session

from centre_agent.earth.geodesy import distance_km
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.orientation import Dips, no_dips, verticals_of
from centre_agent.formats.picks import Pick
from centre_agent.home import Home
from centre_agent.store.archive.index import Holding
from centre_agent.store.catalogue import EventSummary, readings
from centre_agent.store.inventory.names import Names
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import SECOND, whole_second

SEISMIC = "?H?,?L?,?N?,?P?"
BROADBAND = "[HBMLV]H[ZU3]"
VERTICAL = "??Z"
LEAD = 10 * SECOND  # of an earthquake's window, before the origin

_MOST_STATIONS = 100
_SLOW_BANDS = "VU"  # a sample in ten seconds or more
_SLOWEST_WAVE = 3.0  # km/s
_LONGEST = 3600  # seconds
_USUAL_MAGNITUDE, _USUAL_KM = 2, 200  # for an earthquake that has no size, or no place


class Records(NamedTuple):
    """What the archive has of an earthquake, at the stations that picked it or may have felt it."""

    window: Span
    distances: dict[str, float]  # in km, the nearest first
    held: list[Holding]
    picks: list[Pick]

    @property
    def streams(self) -> tuple[StreamId, ...]:
        return tuple(dict.fromkeys(held.stream for held in self.held))

    def of(self, station: str) -> list[Holding]:
        return [held for held in self.held if held.stream.station_code == station]


def footprint(held: Holding) -> object:
    """Its part in a stamp: not its file's time or size, which change with samples elsewhere."""
    return held.stream, held.rate, held.spans


def best_record(
    held: Iterable[Holding], rate: float, channels: str = VERTICAL, dips: Dips = no_dips
) -> Holding | None:
    """A seismometer's, at the least rate that reaches `rate`; unless it is much the shorter."""
    fit = list(held)
    if channels == VERTICAL:
        verticals = verticals_of((h.stream for h in fit), dips)
        fit = [h for h in fit if h.stream in verticals]
    else:
        fit = [h for h in fit if h.stream.matches_channel(channels)]
    longest = max((h.covered().length for h in fit), default=0)

    def fault(h: Holding) -> tuple[object, ...]:
        is_slow, is_weak = h.rate < 0.99 * rate, h.stream.channel[1:2].upper() == "N"
        return 2 * h.covered().length < longest, is_weak, is_slow, abs(math.log(h.rate / rate))

    return min(fit, key=fault, default=None)


def best_of_any(held: list[Holding], rate: float, dips: Dips = no_dips) -> Holding | None:
    """A vertical, if there is one."""
    return best_record(held, rate, VERTICAL, dips) or best_record(held, rate, "*")


def records_of(home: Home, quake: EventSummary) -> Records:
    with Session(home.engine) as session:
        names = Names(session)
        picks = readings.standing(session, quake.id, names)
    return records_around(home, quake.hypocentre, picks, names)


def records_around(home: Home, h: Hypocentre, picks: list[Pick], names: Names) -> Records:
    index, streams = home.archive.index, defaultdict(list)
    for stream in index.streams(window_of(h, math.inf)):
        if stream.matches_channel(SEISMIC) and stream.channel[0].upper() not in _SLOW_BANDS:
            streams[stream.station_code].append(stream)
    sites = names.sites_at(h.time)
    km = {s: distance_km(h, sites[s]) for s in streams if s in sites and h.is_placed}
    picked = {pick.station for pick in picks}
    reach = 60 * 2 ** (_USUAL_MAGNITUDE if h.magnitude is None else h.magnitude)
    near = {s: km.get(s, 0.0) for s in streams if s in picked or km.get(s, math.inf) < reach}
    near = dict(sorted(near.items(), key=lambda item: item[1])[:_MOST_STATIONS])
    window = window_of(h, max(near.values(), default=0) if h.is_placed else _USUAL_KM)
    held = list(index.holdings([stream for s in near for stream in streams[s]], window))
    recorded = {each.stream.station_code for each in held}
    return Records(window, {s: near[s] for s in near if s in recorded}, held, picks)


def window_of(h: Hypocentre, km: float) -> Span:
    """Until the slowest wave and its coda have passed that distance."""
    coda = 10 + 2 ** (h.magnitude or 0)
    seconds = math.hypot(km, h.depth or 0) / _SLOWEST_WAVE + coda
    origin = whole_second(h.time)
    return Span(origin - LEAD, origin + int(min(seconds, _LONGEST)) * SECOND)
