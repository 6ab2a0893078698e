"""Maps of epicentres and stations. The frame fills the figure's width, from its top."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from centre_agent.earth.coast import outlines
from centre_agent.earth.frame import Frame
from centre_agent.earth.geodesy import KM_PER_DEGREE, Place
from centre_agent.plots.sizes import LEGEND, MAP_INCHES
from centre_agent.plots.style import GREY, INK, RED
from native.rays import Floats

_SEA, _LAND, _SHORE, _STATION = "#d7e6f1", "#f6f3ea", "#7d97a9", "#22384f"
_DEPTH_COLOURS = ("#d7301f", "#f58231", "#e8c838", "#4daf8d", "#2f7fc1", "#4b3a96")
_DEPTH_EDGES = (
    (2, 4, 6, 9, 12),
    (5, 10, 15, 20, 30),
    (10, 20, 40, 70, 100),
    (30, 70, 150, 300, 500),
)
_INSET_BELOW = 6.0  # degrees: a smaller map may well show nothing to know it by
_INSETS = (0.79, 0.79), (0.79, 0.13), (0.1, 0.05)  # where its lower left corner may go
_RIVERS_BELOW, _SCALE_BELOW = 20, 60  # degrees; no one scale holds across a larger map
_SIGMAS = 1.51  # that hold 68% in a plane
_MOST_NAMES = 60
_CROWD = 2000  # epicentres, from which on they are drawn smaller
_HALO = [withStroke(linewidth=2, foreground="white", alpha=0.8)]


def seismicity_figure(
    frame: Frame,
    epicentres: Floats,
    stations: Mapping[str, Place],
    title: str,
    kin: Floats | None = None,
    *,
    is_counted: bool = True,
) -> Figure:
    """`epicentres` has rows of latitude, longitude, depth and magnitude. With `kin`, the scales
    are those that suit these, for maps that stand side by side."""
    figure = Figure((MAP_INCHES, MAP_INCHES * (1 + LEGEND)))
    shown = epicentres[frame.holds(*epicentres[:, :2].T)]
    axes = _base(figure, frame, LEGEND / (1 + LEGEND), shown[:, :2])
    *_, depths, sizes = (shown if kin is None else kin).T
    edges, scale = _depth_edges(depths[np.isfinite(depths)]), _Scale(sizes[np.isfinite(sizes)])
    *_, depths, sizes = shown.T
    # Markers of one look are stamped, which is many times faster than a scatter plot.
    x, y = frame.project(*shown[:, :2].T)
    steps = np.rint(4 * np.nan_to_num(sizes, nan=scale.least))  # quarters of a magnitude
    classes = np.where(np.isnan(depths), len(_DEPTH_COLOURS), np.digitize(depths, edges))
    _stations(axes, frame, stations, size=4.5, named=False)
    for step in np.unique(steps):
        for number in np.unique(classes[steps == step])[::-1]:
            these, colour = (steps == step) & (classes == number), (*_DEPTH_COLOURS, GREY)[number]
            _dots(axes, x[these], y[these], scale.points(step / 4), colour)
    count = f"{len(shown):,}" + (f" of {len(epicentres):,}" if len(shown) < len(epicentres) else "")
    _corner(axes, f"{title}\nN = {count}".strip() if is_counted else title)
    _legend(figure.add_axes((0, 0, 1, LEGEND / (1 + LEGEND))), edges, scale)
    return figure


def station_figure(
    frame: Frame,
    stations: Mapping[str, Place],
    marked: str = "",
    epicentre: Place | None = None,
    covariance: tuple[float, ...] = (),
) -> Figure:
    figure = Figure((MAP_INCHES, MAP_INCHES))
    places = np.reshape([(s.latitude, s.longitude) for s in stations.values()], (-1, 2))
    axes = _base(figure, frame, 0, places)
    _stations(axes, frame, stations, size=7, named=True)
    if marked in stations:
        point = frame.project(stations[marked].latitude, stations[marked].longitude)
        axes.plot(*point, "^", color=RED, markersize=13, mec="white", zorder=6)
    if epicentre:
        point = frame.project(epicentre.latitude, epicentre.longitude)
        axes.plot(*point, "*", color=RED, markersize=21, mec="white", mew=0.8, zorder=6)
        if covariance:
            nn, ne, _, ee, *_ = covariance
            variances, vectors = np.linalg.eigh([[ee, ne], [ne, nn]])
            across, along = 2 * _SIGMAS * np.sqrt(np.abs(variances)) / frame.km
            turn = np.degrees(np.arctan2(*vectors[::-1, 1]))
            axes.add_patch(Ellipse(point, along, across, angle=turn, color=RED, alpha=0.15))
    return figure


class _Scale:
    """A marker grows by a factor with each magnitude, from the least that is common."""

    def __init__(self, magnitudes: Floats) -> None:
        count = len(magnitudes)
        self.least = least = np.floor(np.percentile(magnitudes, 5)) if count else 1
        self.most = max(np.ceil(magnitudes.max(initial=least)), least + 2)
        self._smallest = 5.5 if count < _CROWD / 10 else 3.0 if count < _CROWD else 1.6
        self._growth = min((24 / self._smallest) ** (1 / (self.most - least)), 1.7)

    def points(self, magnitude: float) -> float:
        return float(self._smallest * self._growth ** max(magnitude - self.least, -1))


def _depth_edges(depths: Floats) -> tuple[int, ...]:
    """The shallowest set that tells most of them apart."""
    deep = np.percentile(depths, 90) if len(depths) else 20
    return next((each for each in _DEPTH_EDGES if deep < 1.5 * each[-1]), _DEPTH_EDGES[-1])


def _base(figure: Figure, frame: Frame, foot: float, places: Floats) -> Any:
    """The inset goes where it hides fewest of the `places`."""
    axes = figure.add_axes((0, foot, 1, 1 - foot))
    _land(axes, frame)
    if frame.height < _RIVERS_BELOW:
        rivers = [outline.points for outline in outlines("rivers", frame)]
        axes.add_collection(LineCollection(rivers, colors="#b3cde0", linewidths=0.6), autolim=False)
    _graticule(axes, frame)
    if frame.height < _SCALE_BELOW:
        km = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, frame.km * 0.6)[1]
        left = 0.96 - km / frame.km
        axes.plot([left, 0.96], [0.065] * 2, "|-", color=INK, linewidth=1, markersize=4, zorder=7)
        _text(axes, (left + 0.96) / 2, 0.075, f"{km:g} km", ha="center", va="bottom")
    if frame.height < _INSET_BELOW:
        wider = Frame.about(
            frame.latitude, frame.longitude, max(5 * frame.height, 1200 / KM_PER_DEGREE)
        )
        points = np.column_stack(frame.project(*places.T))
        corner = min(_INSETS, key=lambda c: (np.abs(points - c - 0.1) < 0.12).all(axis=1).sum())
        _land(inset := axes.inset_axes((*corner, 0.2, 0.2), zorder=4), wider)
        side, (x, y) = max(frame.height / wider.height, 0.04), wider.project(*frame[:2])
        inset.add_patch(Rectangle((x - side / 2, y - side / 2), side, side, fill=False, ec=RED))
    return axes


def _land(axes: Any, frame: Frame) -> None:
    axes.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[], facecolor=_SEA)
    axes.spines[:].set_color(_SHORE)
    shores = list(outlines("gshhs", frame))
    fills = [_SEA if shore.is_water else _LAND for shore in shores]
    polygons = [shore.points for shore in shores]
    land = PolyCollection(polygons, facecolors=fills, edgecolors=_SHORE, linewidths=0.5)
    borders = [outline.points for outline in outlines("countries", frame)]
    axes.add_collection(land, autolim=False)
    axes.add_collection(LineCollection(borders, colors="#bdb5a4", linewidths=0.5), autolim=False)
    for pole, side in ((90, 1), (-90, -1)):
        if 0 < (y := float(frame.project(pole, 0)[1])) < 1:
            axes.axhspan(y, y + side, color="white", zorder=3)


def _graticule(axes: Any, frame: Frame) -> None:
    ticks, look = MaxNLocator(5, steps=[1, 2, 3, 5, 10]), {"color": _SHORE, "lw": 0.4, "alpha": 0.5}
    for north in ticks.tick_values(*(frame.latitude + s * frame.height / 2 for s in (-1, 1))):
        if 0.06 < (y := float(frame.project(north, 0)[1])) < 0.88 and abs(north) < 90:
            axes.axhline(y, **look)
            _text(axes, 0.008, y + 0.004, _degrees(north, "NS"), va="bottom", color=GREY)
    for east in ticks.tick_values(*(frame.longitude + s * frame.width / 2 for s in (-1, 1))):
        if 0.02 < (x := 0.5 + (east - frame.longitude) / frame.width) < 0.9:
            axes.axvline(x, **look)
            _text(axes, x + 0.006, 0.008, _degrees((east + 180) % 360 - 180, "EW"), color=GREY)


def _degrees(angle: float, sides: str) -> str:
    return f"{round(abs(angle), 4):g}°{sides[int(angle < 0)] if 1e-6 < abs(angle) < 180 else ''}"


def _stations(
    axes: Any, frame: Frame, stations: Mapping[str, Place], size: float, named: bool
) -> None:
    points = {name: frame.project(s.latitude, s.longitude) for name, s in stations.items()}
    points = {name: (x, y) for name, (x, y) in points.items() if 0 < x < 1 and 0 < y < 1}
    look = {"color": _STATION, "mec": "white", "zorder": 5} if named else {"color": "#9aa4ae"}
    axes.plot(*np.reshape(list(points.values()), (-1, 2)).T, "^", ms=size, mew=0.5, **look)
    taken: list[tuple[float, float]] = []
    for name, (x, y) in points.items() if named else ():
        is_clear = all(abs(x - a) > 0.08 or abs(y - b) > 0.028 for a, b in taken)
        if is_clear and len(taken) < _MOST_NAMES:
            taken.append((x, y))
            _text(axes, x, y + 0.012, name.partition(".")[2], ha="center", va="bottom", size=8)


def _dots(axes: Any, x: Any, y: Any, points: float, colour: str) -> None:
    rim = 0.4 if points > 2.5 else 0
    axes.plot(x, y, "o", color=colour, markersize=points, mec=INK, mew=rim, alpha=0.85, zorder=5)


def _legend(axes: Any, edges: tuple[int, ...], scale: _Scale) -> None:
    axes.set(xlim=(0, 1), ylim=(0, 1))
    axes.set_axis_off()
    for number, (colour, top) in enumerate(zip(_DEPTH_COLOURS, (0, *edges), strict=True)):
        axes.add_patch(Rectangle((left := 0.03 + 0.065 * number, 0.5), 0.065, 0.24, fc=colour))
        axes.text(left, 0.12, str(top), ha="center", size=9)
    axes.text(left + 0.065, 0.12, "km", ha="center", size=9)
    magnitudes = np.arange(scale.least, scale.most + 0.5, 1 + (scale.most - scale.least) // 6)
    for x, magnitude in zip(np.linspace(0.56, 0.94, len(magnitudes)), magnitudes, strict=True):
        _dots(axes, x, 0.64, max(scale.points(magnitude), 2.6), "white")
        label = f"M{magnitude:zg}".replace("-", "\N{MINUS SIGN}")
        axes.text(x, 0.12, label, ha="center", size=9)


def _corner(axes: Any, text: str) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 3}
    axes.text(0.018, 0.982, text, va="top", size=10, bbox=box, zorder=8, parse_math=False)


def _text(axes: Any, x: float, y: float, text: str, **look: Any) -> None:
    usual = {"size": 9, "color": INK, "zorder": 7, "clip_on": True, "parse_math": False}
    axes.text(x, y, text, path_effects=_HALO, **usual | look)
