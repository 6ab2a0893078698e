"""Recognises a record that has met a digitizer's rail, and says where and at what level.

A rail is seldom one value. The anti-alias filter rounds it and rings on it, noise rides on it, and
a gain may have turned the counts into any unit. So it is told by the record's shape, in *heights*:
fractions of the way from the median to the extreme. docs/detection.md has the rates of error.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal, special

from centre_agent.detect._masks import runs
from native.rays import Floats

_FULL_SCALE = 2**23
_NEAR_FULL_SCALE = 0.9, 1.3  # a filter's gain may be under 1, and its overshoot is within this
_LEAST_STEPS = 30  # of the digitizer, from the median to a rail; a quiet channel has fewer

_LOWEST = 0.7  # the height of a rail, below what overshoots it
_OVERSHOOT = 4  # samples, which no overshoot lasts
_WIDTHS = np.array([0, 1e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16])
_MOST_LEVELS = 200
_LEAST_TURNS, _LEAST_EVIDENCE = 3, 7.0
_LEAST_ON_THE_WAY = 6
_LEAST_DWELL = 4.0, 1.5  # times a sine's: at a level that is met once, and again and again

_FINER = 4  # crests fall between samples
_INTERPOLATOR = signal.firwin(20 * _FINER + 1, 1 / _FINER, window=("kaiser", 5.0))  # designed once
_LOBES, _LONGEST_LOBE = 16, 12  # half cycles, and the samples in each
_LOBES_IN_NOISE = 48  # by chance, noise is level for fewer
_SWELL = 1.5  # of an event's rms over that of the quietest stretch, where that is not quiet
_QUIET = 0.15  # the height that some stretch of the record stays under
_KURTOSES = 1.45, 1.7  # a square wave has 1, a sine 1.5, and shaking 2 to 3
_STEADY = 0.08  # by which the half cycles of one period differ
_LEVEL_SHARE = 0.6  # of a train's crests; under a smooth envelope, at most half are level


class Clipping(NamedTuple):
    """Levels are in the samples' unit, and None on a side that has met no rail."""

    low: float | None
    high: float | None
    spans: tuple[tuple[int, int], ...]  # of the samples at a rail: the first, and the one after


def find_clipping(samples: NDArray[Any]) -> Clipping | None:
    """None if the record is not clipped, as far as can be told.

    It is for one channel's record of one event, with some quiet before it. NaNs are gaps.
    """
    values = np.asarray(samples, float)
    held = _without_fills(values[np.isfinite(values)])
    if len(held) < _LOBES or not np.ptp(held) or _is_hum(held - held.mean()):
        return None
    middle, step = float(np.median(held)), float(np.diff(np.unique(held)).min())
    away = held - middle
    # How far from the median each rail begins. Two that are alike may show only together.
    edges = [
        _plateau(sign * away, step) or _full_scale(sign * held, sign * middle) for sign in (-1, 1)
    ]
    if not all(edges) and (both := _plateau(np.abs(away), step) or _level_crests(away, step)):
        edges = [edge or both for edge in edges]
    low, high = (
        sign * (values - middle) >= (edge or np.inf)
        for sign, edge in zip((-1, 1), edges, strict=True)
    )
    levels = [float(np.median(values[side])) if side.any() else None for side in (low, high)]
    spans = tuple(map(tuple, runs(low | high).tolist()))
    return Clipping(levels[0], levels[1], spans) if spans else None


def _without_fills(values: Floats) -> Floats:
    """A wave runs into a rail at its own speed. A gap is zeros, or has a jump at an end."""
    steps, is_kept = np.abs(np.diff(values)), np.ones(len(values), bool)
    flats, has_offset = runs(steps == 0, 2), len(values) and np.median(values) != 0
    for first, last in flats.tolist():
        before, after = steps[max(first - 6, 0) : first], steps[last : last + 6]
        speed = max(before[:-1].max(initial=0), after[1:].max(initial=0))
        is_cut = not (len(before) and len(after)) or max(before[-1], after[0]) > 3 * speed > 0
        if is_cut or (has_offset and not values[first]):
            is_kept[first : last + 1] = False
    return values[is_kept]


def _has_quiet(away: Floats) -> bool:
    sizes = np.abs(away)
    return bool(ndimage.maximum_filter1d(sizes, 2 * _LOBES).min() <= _QUIET * sizes.max())


def _is_hum(away: Floats) -> bool:
    """A steady, fast sine, which in step with the sampling has the same few values throughout."""
    inner, around = away[1:-1], away[:-2] + away[2:]
    power = inner @ inner
    cosine = inner @ around / 2 / power if power else 1
    rest = around - 2 * cosine * inner
    return bool(cosine < 0.9 and rest @ rest < 0.05 * power and not _has_quiet(away))


def _full_scale(values: Floats, middle: float) -> float | None:
    """One touch of a rail has no shape to be told by, but 24-bit counts have a known limit."""
    low, high = (share * _FULL_SCALE for share in _NEAR_FULL_SCALE)
    is_near = low <= values.max() <= high and middle < low and not (values % 1).any()
    return low - middle if is_near else None


def _plateau(away: Floats, step: float) -> float | None:
    """The lower edge of a band in which the record turns more often than chance has it, and stays
    longer than a sine would. Noise on a slow crest does only the first, and one flat crest only
    the second. Bands of all widths are tried below each high turn.
    """
    if (reach := float(away.max())) < _LEAST_STEPS * step:
        return None
    heights, step = away / reach, step / reach
    rises = np.diff(heights)
    turns = np.sort(heights[1:-1][rises[:-1] * rises[1:] <= 0])
    lasting = ndimage.minimum_filter1d(heights, _OVERSHOOT).max()
    levels = np.unique(turns[turns >= max(_LOWEST, lasting)])
    if not len(levels) or (turns >= levels[0] - _WIDTHS[-1] - step).sum() < _LEAST_TURNS:
        return None
    top = levels[:: -(len(levels) // _MOST_LEVELS + 1), None] + step / 2
    width = _WIDTHS + step
    edge, floor = top - width, top - np.clip(10 * width, 0.1, 0.6)

    inside, near = _count(turns, edge, top), _count(turns, floor, np.inf)
    evidence = _evidence(inside, near, width / (1 + step / 2 - floor))
    ordered, (at_edge, at_floor) = np.sort(heights), np.arccos([edge / top, floor / top])
    dwell = _count(ordered, edge, top) / (_count(ordered, floor, edge) + 1)
    visits = np.minimum(_crossings(heights, edge - width), _crossings(heights, floor)).clip(1)
    once, often = _LEAST_DWELL
    is_flat = dwell >= (often + (once - often) / visits) * at_edge / (at_floor - at_edge)
    # A step in the offset is flat too, but is met once and has next to no samples on its way.
    is_wave = (visits >= _LEAST_TURNS) | (_count(ordered, _QUIET, 0.6) >= _LEAST_ON_THE_WAY)
    is_crowded = (inside >= _LEAST_TURNS) & (evidence >= _LEAST_EVIDENCE)
    passed = np.argwhere(is_crowded & is_flat & is_wave)
    for row, column in sorted(passed.tolist(), key=lambda at: -evidence[*at]):
        # Below the extreme, samples must lie side by side. Crests that agree by chance do not.
        is_in = (heights >= edge[row, column]) & (heights <= top[row, 0])
        if top[row, 0] >= 1 or 3 * (is_in[1:] & is_in[:-1]).sum() >= is_in.sum() + 2:
            return reach * float(edge[row, column])
    return None


def _count(ordered: Floats, low: Floats | float, high: Floats | float) -> NDArray[np.intp]:
    return np.asarray(np.searchsorted(ordered, high, "right") - np.searchsorted(ordered, low))


def _crossings(heights: Floats, levels: Floats) -> NDArray[np.intp]:
    """How often the record rises through each level."""
    is_rising = np.diff(heights) > 0
    starts, ends = np.sort(heights[:-1][is_rising]), np.sort(heights[1:][is_rising])
    return np.asarray(np.searchsorted(starts, levels) - np.searchsorted(ends, levels))


def _evidence(inside: NDArray[np.intp], total: NDArray[np.intp], chance: Floats) -> Floats:
    """The binomial log-likelihood ratio for so many being inside by more than their chance."""
    share = inside / total.clip(1)
    each = special.rel_entr(share, chance) + special.rel_entr(1 - share, 1 - chance)
    return np.asarray(np.where(share > chance, total * each, 0))


def _level_crests(away: Floats, step: float) -> float | None:
    """Of fast waves the filter leaves no flat tops, but an event's loudest cycles are all as high.

    Those of one steady period are about so anyway, and must be level for most of their train.
    Where the noise itself is near the rail, no quiet sets an event off, and more must be level.
    """
    if (reach := float(np.abs(away).max())) < _LEAST_STEPS * step:
        return None
    count = _LOBES if (has_quiet := _has_quiet(away)) else _LOBES_IN_NOISE
    fine = signal.resample_poly(away / reach, _FINER, 1, window=_INTERPOLATOR)
    bounds = np.flatnonzero(np.diff(fine > 0)) + 1
    if len(bounds) <= count:
        return None
    squares, fourths = (np.append(0, np.cumsum(fine**power))[bounds] for power in (2, 4))
    lengths, squares, fourths = (a[count:] - a[:-count] for a in (bounds, squares, fourths))
    at = int((squares / lengths).argmax())
    lobes, crests = np.diff(bounds[at : at + count + 1]), np.maximum.reduceat(np.abs(fine), bounds)
    level = float(np.median(crests[at : at + count]))
    if lobes.mean() > _FINER * _LONGEST_LOBE or level < _LOWEST * np.abs(fine).max():
        return None
    kurtosis = fourths[at] * lengths[at] / squares[at] ** 2
    is_steady = np.median(np.abs(lobes / np.median(lobes) - 1)) < _STEADY
    trains = runs(crests > level / 2)
    train = crests[slice(*trains[trains[:, 1] > at + crests[at : at + count].argmax()][0])]
    is_level = (train > 0.85 * level).mean() > _LEVEL_SHARE
    if is_steady and not has_quiet:  # hum is level too, but has no beginning
        least = ndimage.uniform_filter1d(fine**2, int(lengths[at])).min()
        if squares[at] / lengths[at] < _SWELL**2 * least:
            return None
    most = _KURTOSES[0] if is_steady and not is_level else _KURTOSES[1]
    return _LOWEST * level * reach if kurtosis < most else None
