"""Beach balls: the lower hemisphere in equal area, filled where P's first motion is outwards."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from centre_agent.earth.tensor import Tensor
from centre_agent.plots.style import INK, RED


class Polarity(NamedTuple):
    sign: int
    azimuth: float
    takeoff: float


def mechanism_figure(tensor: Tensor, polarities: Iterable[Polarity] = ()) -> Figure:
    figure = Figure((2.6, 2.6), facecolor="none")
    beach_ball(axes := figure.add_axes((0, 0, 1, 1)), tensor)
    for sign, azimuth, takeoff in polarities:
        ray = (azimuth + 180, takeoff - 90) if takeoff > 90 else (azimuth, 90 - takeoff)
        face = INK if sign > 0 else "white"
        axes.plot(*_point(*ray), "o", markersize=5, color=INK, markerfacecolor=face, mew=0.8)
    for name, axis, colour in zip("PT", tensor.mechanism, (INK, "white"), strict=True):
        x, y = 0.88 * np.array(_point(*axis)) if axis.plunge < 15 else _point(*axis)
        axes.text(x, y, name, ha="center", va="center", size=14, weight="bold", color=colour)
    return figure


def beach_ball(axes: Any, tensor: Tensor) -> None:
    radius, azimuth = np.meshgrid(np.linspace(0, 1, 40), np.linspace(0, 2 * np.pi, 181))
    takeoff = 2 * np.arcsin(radius / np.sqrt(2))
    rays = np.array(
        [np.sin(takeoff) * np.cos(azimuth), np.sin(takeoff) * np.sin(azimuth), np.cos(takeoff)]
    )
    push = np.einsum("iab,ij,jab->ab", rays, tensor.matrix / tensor.norm, rays)
    x, y = radius * np.sin(azimuth), radius * np.cos(azimuth)
    axes.contourf(x, y, push, [-9, 0, 9], colors=["white", RED], antialiased=True)
    axes.plot(x[:, -1], y[:, -1], color=INK, linewidth=0.8)
    axes.set(aspect="equal", xlim=(-1.04, 1.04), ylim=(-1.04, 1.04))
    axes.set_axis_off()


def _point(azimuth: float, plunge: float) -> tuple[float, float]:
    radius = np.sqrt(2) * np.sin(np.radians(90 - plunge) / 2)
    return radius * np.sin(np.radians(azimuth)), radius * np.cos(np.radians(azimuth))
