"""The demo's seismogram, coloured by the call that brought each sample."""

from pathlib import Path

import obspy
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

_FIRST, _SECOND = "#c8451d", "#1f4e79"


def draw(early: obspy.Stream, complete: obspy.Stream, path: Path) -> None:
    traces = sorted(complete, key=lambda trace: -trace.stats.sampling_rate)
    start = traces[0].stats.starttime
    figure = Figure(figsize=(10, 1.2 + 1.5 * len(traces)), layout="constrained")
    panels = figure.subplots(len(traces), sharex=True, sharey=True, squeeze=False)[:, 0]
    for panel, trace in zip(panels, traces, strict=True):
        for parts, colour in (([trace], _SECOND), (early.select(id=trace.id), _FIRST)):
            for part in parts:
                panel.plot(part.times(reftime=start), part.data, color=colour, linewidth=0.6)
        source = "recorded" if trace is traces[0] else "derived at the station"
        label = f"{trace.id}\n{trace.stats.sampling_rate:g} Hz, {source}"
        panel.text(0.01, 0.95, label, transform=panel.transAxes, va="top", fontsize=9)
        panel.set_ylabel("Counts")
        panel.margins(x=0)
        panel.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel(f"Seconds after {start.strftime('%Y-%m-%d %H:%M:%S')} UTC")
    figure.legend(
        [Line2D([], [], color=colour) for colour in (_FIRST, _SECOND)],
        ["First call, until it was cut", "Second call"],
        loc="outside upper right",
        ncols=2,
        frameon=False,
    )
    figure.savefig(path, dpi=110)
