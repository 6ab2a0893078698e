"""A page for a moment tensor, and one for a source process."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from centre_agent.earth.tensor import Tensor
from centre_agent.plots.ball import beach_ball
from centre_agent.plots.style import GREY, INK, RED, legible
from centre_agent.tensor.solution import Solution, StationFit
from centre_agent.tensor.subevents import Process
from protocol.times import format_time

_A4 = 8.27, 11.69
_SMALL = 8
_MOST_REASONS = 8


def tensor_figure(solution: Solution, place: str) -> Figure:
    figure = _page("Moment tensor", solution, place)
    beach_ball(figure.add_axes((0.05, 0.745, 0.24, 0.17)), solution.best.tensor)
    typed: dict[str, Any] = {"family": "monospace", "size": 8.5, "linespacing": 1.7}
    figure.text(0.31, 0.905, _numbers(solution), va="top", **typed)
    _map(figure.add_axes((0.735, 0.75, 0.22, 0.16), projection="polar"), solution)
    _depths(figure.add_axes((0.08, 0.605, 0.87, 0.115)), solution)
    _fits(figure, solution.stations, solution.step, solution.band.velocity, 0.545, 0.115)
    figure.text(0.05, 0.07, _footnote(solution), va="top", size=7, color=GREY)
    return figure


def process_figure(solution: Solution, process: Process, place: str) -> Figure:
    figure, total = _page("Source process", solution, place, str(process.band)), process.total
    beach_ball(figure.add_axes((0.05, 0.765, 0.22, 0.15)), total)
    summary = f"Mw {total.mw:.2f}   VR {process.history[-1]:.0f}%\n{_planes(total)}"
    figure.text(0.16, 0.76, summary, ha="center", va="top", size=_SMALL)
    _moment_rate(figure.add_axes((0.38, 0.775, 0.57, 0.135)), process)
    _subevents(figure, process)
    _fits(figure, process.stations, process.step, process.band.velocity, 0.555, 0.06)
    return figure


def _page(title: str, solution: Solution, place: str, band: str = "") -> Figure:
    figure, request, place = Figure(_A4), solution.request, legible(place)
    heading = f"{title}: {place}" if place else title
    figure.text(0.05, 0.96, heading, size=14, weight="bold", parse_math=False)
    origin = f"{format_time(request.time)}   {request.latitude:.3f}°, {request.longitude:.3f}°"
    figure.text(0.05, 0.94, f"{origin}   {band or solution.band}", size=9)
    return figure


def _numbers(solution: Solution) -> str:
    depth, vr, tensor = solution.best
    angle_error = mw_error = depth_error = ""
    if solution.spread:
        angle, mw, km = solution.spread
        angle_error, mw_error = f" ± {angle:.0f}°", f" ± {mw:.2f}"
        depth_error = f" ± {km:.0f}" if len(solution.trials) > 1 else ""
    shares = tensor.shares
    elements = [f"M{name} {value / tensor.norm:6.3f}" for name, value in tensor._asdict().items()]
    lines = (
        f"Mw {tensor.mw:.2f}{mw_error}   M0 {tensor.moment:.2e} N m",
        f"Depth {depth:g}{depth_error} km   Delay {solution.delay:+.1f} s",
        f"Planes {_planes(tensor)}{angle_error or '°'}",
        f"DC {shares.dc:.0f}%   CLVD {shares.clvd:.0f}%   ISO {shares.iso:.0f}%",
        f"VR {vr:.1f}%, from {solution.history[0]:.1f}% in round 1",
        f"Grade {solution.grade}   {len(solution.stations)} stations   Gap {solution.gap:.0f}°",
        f"× {tensor.norm:.2e} N m; x north, y east, z down:",  # noqa: RUF001
        "  ".join(elements[:3]),
        "  ".join(elements[3:]),
    )
    return "\n".join(lines)


def _footnote(solution: Solution) -> str:
    notes = [*solution.doubts, *solution.notes]
    # Whole stations come before single components, whose names have a space.
    rejected = sorted(solution.rejected.items(), key=lambda item: " " in item[0])
    reasons = [f"{name}: {why}" for name, why in rejected[:_MOST_REASONS]]
    if len(rejected) > _MOST_REASONS:
        reasons.append(f"and {len(rejected) - _MOST_REASONS} more")
    if reasons:
        notes.append("Left out: " + "; ".join(reasons))
    text = ". ".join(note[0].upper() + note[1:] for note in notes)
    return "\n".join(textwrap.wrap(text, 150)[:5])


def _moment_rate(axes: Any, process: Process) -> None:
    times, rates = process.moment_rate()
    power = int(np.log10(rates.max()))
    rates = rates / 10.0**power
    axes.fill_between(times, rates, color=RED, alpha=0.85, linewidth=0)
    axes.set(xlim=(min(times[0], 0) - 1, 1.2 * times[-1] + 3), ylim=(0, 1.2 * rates.max()))
    _label(axes, "Seconds after the origin", f"Moment rate, $10^{{{power}}}$ N m/s")
    for number, (time, *_) in enumerate(process.subevents, 1):
        axes.text(time, 1.04 * np.interp(time, times, rates), str(number), ha="center", size=_SMALL)


def _subevents(figure: Figure, process: Process) -> None:
    """In a row, each ball's volume as its moment."""
    largest = max(each.tensor.moment for each in process.subevents)
    for n, (time, north, east, depth, tensor) in enumerate(process.subevents):
        centre, scale = 0.105 + 0.113 * n, max((tensor.moment / largest) ** (1 / 3), 0.4)
        box = centre - 0.05 * scale, 0.68 - 0.035 * scale, 0.1 * scale, 0.07 * scale
        beach_ball(figure.add_axes(box), tensor)
        lines = (
            f"{n + 1}: {time:g} s",
            f"Mw {tensor.mw:.2f}",
            f"{north:+.0f} N {east:+.0f} E",
            f"{depth:g} km deep",
        )
        figure.text(centre, 0.64, "\n".join(lines), ha="center", va="top", size=_SMALL)


def _planes(tensor: Tensor) -> str:
    return " and ".join("{:.0f}/{:.0f}/{:.0f}".format(*plane) for plane in tensor.mechanism.planes)


def _label(axes: Any, x: str, y: str) -> None:
    axes.set_xlabel(x, size=_SMALL, labelpad=2)
    axes.set_ylabel(y, size=_SMALL)
    axes.tick_params(labelsize=_SMALL)
    axes.spines[["top", "right"]].set_visible(False)


def _map(axes: Any, solution: Solution) -> None:
    marked = [(fit.record, INK) for fit in solution.stations]
    marked += [(record, GREY) for record in solution.dropped]
    reach = 100 * np.ceil(1.1 * max(record.distance for record, _ in marked) / 100)
    axes.set(
        theta_zero_location="N", theta_direction=-1, ylim=(0, reach), xticks=[0], xticklabels=["N"]
    )
    axes.set_rgrids([reach / 2, reach], ["", f"{reach:.0f} km"], angle=140, size=7, color=GREY)
    axes.tick_params(axis="x", labelsize=_SMALL, pad=-2)
    axes.spines["polar"].set_color(GREY)
    axes.plot(0, 0, "*", color=RED, markersize=9)
    for record, colour in marked:
        place = np.radians(record.azimuth), record.distance
        axes.plot(*place, "^", color=colour, markersize=4)
        name = record.station.partition(".")[2]
        axes.annotate(
            name, place, (0, 3), textcoords="offset points", ha="center", size=6, color=colour
        )


def _depths(axes: Any, solution: Solution) -> None:
    depths, vrs = np.array([trial[:2] for trial in solution.trials]).T
    axes.plot(depths, vrs, ".-", color=INK, linewidth=0.8, markersize=3)
    axes.plot(solution.best.depth, solution.best.vr, "o", color=RED)
    axes.set(xlim=(0, depths[-1] + 5), ylim=(min(vrs.min() - 5, 50), 100))
    _label(axes, "Depth, km", "VR, %")


def _fits(
    figure: Figure, fits: Sequence[StationFit], step: float, velocity: bool, top: float, foot: float
) -> None:
    """Each station on a scale of its own."""
    axes = [figure.add_axes((0.165 + 0.25 * n, foot, 0.235, top - foot)) for n in range(3)]
    longest, rows = step * max(fit.observed.shape[1] for fit in fits), max(len(fits), 5)
    for name, each in zip(("Vertical", "Radial", "Transverse"), axes, strict=True):
        each.set(xlim=(0, longest), ylim=(0.5 - rows, 0.5), yticks=[])
        each.set_title(name, size=9, pad=2)
        _label(each, "Seconds", "")
        each.spines["left"].set_visible(False)
    size = EngFormatter("m/s" if velocity else "m", places=1)
    for row, fit in enumerate(fits):
        peak, record = np.abs([fit.observed, fit.synthetic]).max(), fit.record
        for name, each, *waves in zip("ZRT", axes, fit.observed, fit.synthetic, strict=True):
            if name in fit.components:
                for wave, colour in zip(waves, (INK, RED), strict=True):
                    seconds = step * np.arange(len(wave))
                    each.plot(seconds, 0.48 * wave / peak - row, color=colour, linewidth=0.8)
        y = top - (row + 0.5) * (top - foot) / rows
        where = f"{record.station}\n{record.distance:.0f} km, {record.azimuth:.0f}°"
        figure.text(0.05, y, where, va="center", size=7.5)
        text = f"VR {fit.vr:.0f}%\n{fit.shift:+.1f} s\n{size(peak)}"
        figure.text(0.907, y, text, va="center", size=6.5, color=GREY)
    for offset, name, colour in ((0.012, "Recorded", INK), (0.0, "Synthetic", RED)):
        figure.text(0.05, top + offset, name, size=_SMALL, color=colour)
