"""First arrivals of P and S in flat layers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from native._kernels import ffi, lib

Floats = NDArray[np.float64]


class Layers:
    """Depths are km, down from sea level; speeds are km/s."""

    def __init__(self, tops: Floats, vp: Floats, vs: Floats) -> None:
        if not (len(tops) == len(vp) == len(vs) > 0 and (np.diff(tops) > 0).all()):
            raise ValueError("each layer needs two speeds, and a top below the last")
        self._tables = [[_doubles(a) for a in _tables(tops, 1 / speed)] for speed in (vp, vs)]
        self._waves = ffi.new("sd_layers[2]", [[len(tops), *each] for each in self._tables])

    def trace(self, is_s: Any, source: Any, receiver: Any, distance: Any) -> Floats:
        """The arguments broadcast. Gives the times, and their slopes by distance and depth."""
        shape = np.broadcast(is_s, source, receiver, distance).shape
        waves, given, rays = np.empty(shape, np.uint8), np.empty((3, *shape)), np.empty((*shape, 3))
        waves[...], given[0], given[1], given[2] = is_s, source, receiver, distance
        first, count = _doubles(given), waves.size
        lib.sd_rays_trace(
            self._waves,
            ffi.from_buffer("unsigned char[]", waves),
            first,  # the sources, and after them the receivers and the distances
            first + count,
            first + 2 * count,
            count,
            ffi.from_buffer("sd_ray[]", rays),
        )
        return rays.transpose(len(shape), *range(len(shape)))


def _tables(tops: Floats, slowness: Floats) -> tuple[Floats, ...]:
    p, thickness = slowness[:, None], np.diff(tops)
    eta = np.sqrt(np.maximum(slowness[:-1] ** 2 - p**2, 0))
    tangent = np.divide(p, eta, out=np.zeros_like(eta), where=eta > 0)
    sums = (np.pad(np.cumsum(thickness * f, axis=1), ((0, 0), (1, 0))) for f in (eta, tangent))
    return tops, slowness, *sums


def _doubles(array: Floats) -> Any:
    return ffi.from_buffer("double[]", np.ascontiguousarray(array, np.float64))
