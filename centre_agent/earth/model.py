"""An earth of uniform layers, and travel times in it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from native.rays import Floats, Layers

VP_OVER_VS = math.sqrt(3)
_RADIUS = 6371.0
_MOST_LAYERS = 120
_FINEST_STEP = 0.005  # the share by which speed changes from one slice of a gradient to the next


class Layer(NamedTuple):
    top: float  # km below sea level
    vp: float
    vs: float
    density: float | None = None  # g/cm³
    qp: float | None = None
    qs: float | None = None


@dataclass(frozen=True)
class Model:
    """The first layer goes on up to the highest station, and the last has no bottom."""

    layers: tuple[Layer, ...]

    @classmethod
    def of_points(cls, points: Sequence[Layer]) -> Model:
        """Where speeds change evenly from each depth to the next."""
        slices = []
        for a, b in pairwise(points):
            count = math.ceil(min(abs(math.log(b.vp / a.vp)) / _FINEST_STEP, 4 * (b.top - a.top)))
            for n in range(max(count, 1) if b.top > a.top else 0):
                edge, middle = n / max(count, 1), (n + 0.5) / max(count, 1)
                vp, vs = a.vp + middle * (b.vp - a.vp), a.vs + middle * (b.vs - a.vs)
                slices.append(a._replace(top=a.top + edge * (b.top - a.top), vp=vp, vs=vs))
        return cls((*slices, points[-1]))

    def rays(self, is_s: Any, depth: Any, elevation: Any, distance: Any) -> Floats:
        """First arrivals: times, and their slopes by distance and by depth. All lengths are km."""
        return self._flat.trace(is_s, _flattened(depth), -elevation, distance)

    @cached_property
    def _flat(self) -> Layers:
        """With the earth's curvature turned into a rise of speed with depth."""
        layers, step = list(self.layers), _FINEST_STEP
        while len(layers) > _MOST_LAYERS:
            layers, step = list(_merged(self.layers, step)), step * 1.3
        tops, vp, vs = np.array([layer[:3] for layer in layers]).T
        gain = _RADIUS / (_RADIUS - tops)
        return Layers(_flattened(tops), vp * gain, vs * gain)


def _flattened(depth: Any) -> Any:
    return -_RADIUS * np.log1p(-depth / _RADIUS)


def _merged(layers: Sequence[Layer], step: float) -> Iterable[Layer]:
    """Runs of nearly equal layers as one each, with the same vertical times."""
    first = 0
    for stop, layer in enumerate(layers[1:], 1):
        if abs(math.log(layer.vp / layers[first].vp)) > step or stop == len(layers) - 1:
            tops, *speeds = np.array([each[:3] for each in layers[first : stop + 1]]).T
            means = (np.ptp(tops) / (np.diff(tops) / speed[:-1]).sum() for speed in speeds)
            yield Layer(layers[first].top, *means)
            first = stop
    yield layers[-1]


# The crust and the top of the mantle of iasp91 (Kennett and Engdahl, 1991).
IASP91 = Model(
    (Layer(0, 5.8, 3.36), Layer(20, 6.5, 3.75), Layer(35, 8.04, 4.47), Layer(165, 8.18, 4.51))
)
