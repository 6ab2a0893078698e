"""What the archive holds of some streams, as bars."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

import matplotlib.dates
from matplotlib.figure import Figure

from centre_agent.earth.zones import written
from centre_agent.plots.style import BLUE, GREY, PALE
from protocol.spans import Span, SpanSet
from protocol.times import DAY

_MOST_BARS = 1000  # in a row; no eye could tell more


def coverage_figure(held: Mapping[str, SpanSet], window: Span, place: tzinfo) -> Figure:
    height = 0.7 + 0.3 * len(held)
    figure, whole = Figure((10, height)), (window.start / DAY, window.length / DAY)
    axes: Any = figure.add_axes((0.16, 0.55 / height, 0.76, 1 - 0.65 / height))
    for row, spans in enumerate(held.values()):
        bars = [(span.start / DAY, span.length / DAY) for span in spans.coarsened(_MOST_BARS)]
        axes.broken_barh([whole], (row - 0.35, 0.7), color=PALE)
        axes.broken_barh(bars, (row - 0.35, 0.7), color=BLUE, linewidth=0.5)
        percent = 1000 * spans.length // window.length / 10  # down, so that 100 means all
        beside = {"transform": axes.get_yaxis_transform(), "va": "center"}
        axes.text(
            1.01, row, f"{percent:g}%" if percent or not spans else "<0.1%", color=GREY, **beside
        )
    axes.set_yticks(range(len(held)), list(held), size=9)
    axes.set(xlim=(whole[0], sum(whole)), ylim=(len(held) - 0.5, -0.5))
    dates: Any = matplotlib.dates
    axes.xaxis.set_major_locator(dates.AutoDateLocator(place))
    shown = (
        "%H:%M" if window.length < 2 * DAY else "%m-%d" if window.length < 100 * DAY else "%Y-%m"
    )
    axes.xaxis.set_major_formatter(dates.DateFormatter(shown, place))
    axes.set_xlabel(" \N{EN DASH} ".join(written(time, place)[:16] for time in window), color=GREY)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(left=False)
    return figure
