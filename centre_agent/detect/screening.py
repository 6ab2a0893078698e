"""Picks that cannot be right, whatever the model and wherever the source."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from centre_agent.earth.geodesy import KM_PER_DEGREE
from centre_agent.formats.metadata import Position
from centre_agent.formats.picks import Pick
from native.rays import Floats
from protocol.times import SECOND

_SLOWEST = {"P": 1.5, "S": 0.8}  # km/s between two stations, below that of any crust
_SLACK = 20.0  # seconds. A lesser error is left to the locator, which shows it as a residual.
_LONGEST_S_MINUS_P = 720.0  # seconds, at the edge of the core's shadow
_LONGEST_WAY = 1600.0  # seconds that a first S takes to get there, and so the span of any event


def impossible_picks(picks: Iterable[Pick], sites: Mapping[str, Position]) -> dict[Pick, str]:
    """Those of one event's P and S picks that it must not be located with, each with the reason."""
    arrivals = [p for p in dict.fromkeys(picks) if p.phase in ("P", "S") and p.is_usable]
    found = _strays(arrivals, sites)
    firsts: dict[tuple[str, str], Pick] = {}
    for pick in sorted((p for p in arrivals if p not in found), key=lambda each: each.time):
        if (first := firsts.setdefault((pick.station, pick.phase), pick)) is not pick:
            lag = _seconds(pick.time - first.time)
            found[pick] = f"it is {lag} after the station's first {pick.phase}"
    for (station, phase), s in firsts.items():
        if phase == "S" and (p := firsts.get((station, "P"))) and s.time <= p.time:
            found[p] = found[s] = f"the station's S is {_seconds(p.time - s.time)} before its P"
    return found


def _strays(picks: Sequence[Pick], sites: Mapping[str, Position]) -> dict[Pick, str]:
    """Those too far in time from the others; or all, if no more than half fit together."""
    times = np.array([(pick.time - picks[0].time) / SECOND for pick in picks])
    if len(picks) < 2 or np.ptp(times) <= _SLACK:
        return {}
    clashes = np.abs(times - times[:, None]) > _longest_lags(picks, sites)
    counts, is_kept = clashes.sum(axis=1), np.ones(len(picks), bool)
    while most := counts[is_kept].max(initial=0):
        worst = is_kept & (counts == most)
        is_kept &= ~worst
        counts -= clashes[worst].sum(axis=0)
    if 2 * is_kept.sum() <= len(picks):
        span = _seconds(round(np.ptp(times) * SECOND))
        return dict.fromkeys(picks, f"the picks span {span}, and are not of one earthquake")
    middle = float(np.median(times[is_kept]))
    return {
        pick: f"it is {_seconds(round(abs(time - middle) * SECOND))} from the event's other picks"
        for pick, time, fits in zip(picks, times, is_kept, strict=True)
        if not fits
    }


def _longest_lags(picks: Sequence[Pick], sites: Mapping[str, Position]) -> Floats:
    """For each pair, the seconds by which they can differ if one source made both."""
    places = [sites.get(pick.station) for pick in picks]
    north, east = np.radians([(p.latitude, p.longitude) if p else (np.nan,) * 2 for p in places]).T
    ups = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    km = np.degrees(np.arccos(np.clip(ups.T @ ups, -1, 1))) * KM_PER_DEGREE
    speeds = np.array([_SLOWEST[pick.phase] for pick in picks])
    lags = _SLACK + km / np.minimum(speeds, speeds[:, None])
    is_s = np.array([pick.phase == "S" for pick in picks])
    times = np.array([pick.time for pick in picks])
    follows = (times > times[:, None]) & is_s & ~is_s[:, None]  # an S after a P
    lags += _LONGEST_S_MINUS_P * (follows | follows.T)
    return np.asarray(np.fmin(lags, _LONGEST_WAY))


def _seconds(duration: int) -> str:
    seconds = duration / SECOND
    return f"{seconds:.2f} s" if seconds < 300 else f"{seconds / 60:,.0f} minutes"
