"""Seismograms: the record section and the helicorder."""

import math
from collections.abc import Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from centre_agent.earth.zones import local
from centre_agent.formats.picks import Pick
from centre_agent.plots.sizes import HELICORDER_AXES, HELICORDER_INCHES, HELICORDER_MARGIN
from centre_agent.plots.style import BLUE, GREY, INK, PALE, RED
from native.rays import Floats
from protocol.segment import Segment, coverage
from protocol.spans import Span
from protocol.times import SECOND

_COLUMNS = 1500  # about a picture's width in pixels
_PENS = ("#1c1c1c", "#1f5fa8", "#a8322a", "#1d7a55")
_NOISE, _CLIP = 0.06, 3.0  # rows: the usual amplitude, and the most that is drawn
_PHASES = {"P": RED, "S": BLUE}


class Row(NamedTuple):
    label: str
    km: float
    segments: list[Segment]
    picks: list[Pick]


def section_figure(rows: Sequence[Row], window: Span, origin: int, title: str) -> Figure:
    """Evenly spaced, so that none hides another; each on its own scale."""
    height = 1.0 + 0.3 * max(len(rows), 6)
    figure = Figure((10, height))
    axes: Any = figure.add_axes((0.125, 0.55 / height, 0.795, 1 - 0.95 / height))
    for place, (label, km, segments, picks) in enumerate(rows):
        peak = max((np.abs(each.samples).max() for each in segments), default=0) or 1
        for each in segments:
            seconds, values = _outline(each, origin, window.length)
            axes.plot(seconds, 0.62 * values / peak - place, color=INK, linewidth=0.5)
        for pick in picks:
            x, colour = (pick.time - origin) / SECOND, _PHASES[pick.phase]
            axes.plot([x, x], [-place - 0.42, -place + 0.42], color=colour, linewidth=1.3)
        beside = {"transform": axes.get_yaxis_transform(), "va": "center", "size": 9}
        axes.text(-0.008, -place, label, ha="right", parse_math=False, **beside)
        axes.text(1.008, -place, f"{km:.{1 if km < 100 else 0}f} km", color=GREY, **beside)
    axes.set(xlim=[(t - origin) / SECOND for t in window], ylim=(0.2 - len(rows), 0.8), yticks=[])
    axes.set_xlabel("Seconds after the origin")
    axes.set_title(title, loc="left", size=10)
    axes.grid(axis="x", color=PALE)
    axes.spines[["top", "right", "left"]].set_visible(False)
    for x, (phase, colour) in zip((0.93, 0.97), _PHASES.items(), strict=True):
        figure.text(x, 1 - 0.3 / height, f"| {phase}", color=colour, weight="bold", ha="center")
    return figure


def helicorder_figure(
    segments: Sequence[Segment],
    window: Span,
    row: int,
    place: tzinfo,
    title: str,
    marks: Sequence[tuple[int, str]],
    until: int,
) -> Figure:
    """`row` is a line's length. What is missing before `until` is shaded, and never bridged."""
    figure, count = Figure(HELICORDER_INCHES), math.ceil(window.length / row)
    axes, held = figure.add_axes(HELICORDER_AXES), coverage(segments)
    levels = np.concatenate([np.abs(each.samples[::7]) for each in segments] or [[1.0]])
    # By the noise, unless an earthquake fills the record or the noise is but a count.
    per_row = max(np.median(levels) / _NOISE, np.percentile(levels, 99) / _CLIP, 1e-30)
    for number in range(count):
        span = Span(window.start + number * row, min(window.start + (number + 1) * row, window.end))
        for gap in held.gaps(Span(span.start, min(span.end, until))):
            if gap.length > row / _COLUMNS or span.start < gap.start < gap.end < span.end:
                ends = [(time - span.start) / SECOND / 60 for time in gap]
                axes.fill_between(ends, number - 0.4, number + 0.4, color=PALE, linewidth=0.8)
        for part in filter(len, (each.within(span) for each in segments)):
            seconds, values = _outline(part, span.start, row)
            swing = np.clip(values / per_row, -_CLIP, _CLIP)
            axes.plot(
                seconds / 60, number - swing, color=_PENS[number % len(_PENS)], linewidth=0.45
            )
    _mark(axes, marks, window.start, row)
    starts = (local(window.start + number * row, place) for number in range(count))
    axes.set_yticks(range(count), [f"{start:%H:%M}" for start in starts], size=9)
    margin = HELICORDER_MARGIN + 0.5
    axes.set(xlim=(0, row / SECOND / 60), ylim=(count - 1 + margin, -margin), xlabel="Minutes")
    axes.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 5, 10], integer=True))
    axes.grid(axis="x", color=PALE)
    axes.set_axisbelow(True)
    axes.set_title(title, loc="left", size=11)
    if segments:
        axes.set_title(
            f"1 line = {float(f'{per_row:.2g}'):,g} counts", loc="right", size=9, color=GREY
        )
    return figure


def _mark(axes: Any, marks: Sequence[tuple[int, str]], start: int, row: int) -> None:
    """A label that would overprint the one before is left out; none reaches over an axis."""
    last, width = -math.inf, row / 18  # a label's, in time
    for time, label in sorted(marks):
        number, offset = divmod(time - start, row)
        point = offset / SECOND / 60, number - 0.3
        axes.plot(*point, "v", color="#f0a500", mec=INK, mew=0.5, markersize=6)
        if time - last > width:
            inside = np.clip(offset, 0.4 * width, row - 0.4 * width) / SECOND / 60, point[1]
            axes.annotate(label, inside, (0, 5), textcoords="offset points", ha="center", size=8)
            last = time


def _outline(segment: Segment, origin: int, width: int) -> tuple[Floats, Any]:
    """Seconds and values; of a dense trace, only each pixel's least and greatest."""
    rate, samples = float(segment.rate), segment.samples
    first, step = (segment.start - origin) / SECOND, int(width / SECOND * rate / _COLUMNS)
    if step < 3:
        return first + np.arange(len(samples)) / rate, samples
    starts = np.arange(0, len(samples), step)
    extremes = [extreme.reduceat(samples, starts) for extreme in (np.minimum, np.maximum)]
    return first + np.repeat(starts, 2) / rate, np.column_stack(extremes).ravel()
