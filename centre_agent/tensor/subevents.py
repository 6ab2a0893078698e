"""The source process, by the iterative deconvolution of Kikuchi and Kanamori (1991).

The double couple that explains most of what is left, anywhere on a grid in space and time, is
added. Then each earlier one is taken out and found again, since it was found without the later.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from centre_agent.earth.tensor import COLUMNS, MATRIX, ROWS, Tensor, half_duration
from centre_agent.tensor.band import SCALE, Band
from centre_agent.tensor.fitting import DEVIATORIC
from centre_agent.tensor.greens import Sampling
from centre_agent.tensor.inversion import SURFACE_SPEED, Prepared, prepare
from centre_agent.tensor.library import DEPTHS, Library, rounded
from centre_agent.tensor.records import FINE
from centre_agent.tensor.solution import Solution, StationFit, described
from native.rays import Floats
from protocol.errors import SeisdialError

_MOST = 8
# A subevent is kept if it adds so many points of VR, and explains such a share of what was left.
_LEAST_GAIN, _LEAST_SHARE = 2.0, 0.12
_LEAST_SHARE_OF_POINT = 0.4  # where one rupture would be too brief for the band to resolve
_LEAST_LENGTH = 12.0  # km of fault, below which all subevents are put under the epicentre
_RUPTURE_SPEED = 5.0  # km/s, at most
_ALIKE = 0.5  # the least cosine between a subevent and the point source,
_MUCH_LESS = 0.6  # unless without that rule only this share of the misfit is left
_PASSES = 4
_MOST_TRIED = 300  # places in space and time, for a double couple
_EARLIEST, _LEAST_SECONDS = -3.0, 40.0


class Subevent(NamedTuple):
    time: float  # of its middle, after the origin
    north: float  # km from the epicentre
    east: float
    depth: float
    tensor: Tensor


@dataclass(frozen=True)
class Process:
    band: Band
    step: float
    half_width: float  # of each subevent's triangle
    subevents: list[Subevent]  # in order of time
    history: list[float]  # VR, by their number
    stations: list[StationFit]

    @property
    def total(self) -> Tensor:
        return Tensor(*np.sum([each.tensor for each in self.subevents], axis=0).tolist())

    def moment_rate(self) -> tuple[Floats, Floats]:
        """The corners of the triangles' sum: seconds, and N m/s."""
        middles = np.array([each.time for each in self.subevents])
        times = np.unique(np.add.outer(middles, [-self.half_width, 0, self.half_width]))
        shapes = np.maximum(1 - np.abs(times[:, None] - middles) / self.half_width, 0)
        return times, shapes @ [each.tensor.moment / self.half_width for each in self.subevents]

    def as_record(self) -> dict[str, Any]:
        return {
            **described(self.total),
            "vr": round(self.history[-1], 1),
            "band_hz": [self.band.low, self.band.high],
            "half_width_s": self.half_width,
            "iterations": [round(vr, 1) for vr in self.history],
            "subevents": [
                {"time_s": time, "north_km": north, "east_km": east, "depth_km": depth}
                | described(tensor)
                for time, north, east, depth, tensor in self.subevents
            ],
            "moment_rate": [
                [round(t, 2), float(f"{r:.4g}")] for t, r in zip(*self.moment_rate(), strict=True)
            ],
        }


def deconvolve(solution: Solution, library: Library) -> Process:
    """On the stations of a point source. Their shifts are frozen, or they would absorb the
    subevents' times: at that source's, or at none if the model fits better so."""
    request, mw = solution.request, solution.best.tensor.mw
    high = request.band[1] if request.band else 0.1 if mw < 6.5 else 0.05
    band, latest = replace(solution.band, high=high), max(_LEAST_SECONDS, 6 * half_duration(mw))
    records = [fit.record for fit in solution.stations]
    # Several sources can make good stations seem bad to one.
    records += solution.dropped if 4 * len(solution.dropped) > len(records) else []
    longer = replace(
        request, length=request.length or max(request.end(r, band, mw) for r in records) + latest
    )
    stations = prepare(records, longer, band, mw, 0)[0]
    if not stations:
        raise SeisdialError(f"no station is clear of the noise at {band}")
    terms = {fit.record.station: fit.shift - solution.delay for fit in solution.stations}
    grid = _Grid(stations, solution, band, latest, library)
    shifts = [terms.get(each.record.station, 0) for each in stations], [0.0] * len(stations)
    alike, free = (
        max((grid.process(each, likeness) for each in shifts), key=lambda p: p.history[-1])
        for likeness in (_ALIKE, -np.inf)
    )
    # A subevent of quite another mechanism is mostly a patch on the model's errors.
    return free if 100 - free.history[-1] < _MUCH_LESS * (100 - alike.history[-1]) else alike


class _Found(NamedTuple):
    node: int
    lag: int
    elements: Floats


class _Grid:
    """Spectra, by node, unknown, trace and frequency: in them any delay is a product."""

    def __init__(
        self,
        stations: list[Prepared],
        solution: Solution,
        band: Band,
        latest: float,
        library: Library,
    ) -> None:
        self._stations, self._band, mw = stations, band, solution.best.tensor.mw
        step = band.sampling(0).step
        self._sampling: Sampling = band.sampling(step * max(each.size for each in stations))
        is_point = 4 * half_duration(mw) * band.high < 1
        self._least_share = _LEAST_SHARE_OF_POINT if is_point else _LEAST_SHARE
        self._whole = np.array(solution.best.tensor) @ DEVIATORIC
        self._nodes = nodes = _nodes(solution)
        self._half_width = round(max(half_duration(mw) / 2, 0.5), 1)
        self._size = fft.next_fast_len(
            max(p.size for p in stations) + math.ceil(latest / step) + 8, True
        )
        hertz = fft.rfftfreq(self._size, step)
        self._times = np.arange(_EARLIEST, latest, step / 2)
        self._delays = np.exp(-2j * np.pi * np.outer(hertz, self._times))
        self._is_reached = (
            self._times >= np.hypot(*nodes[:, :2].T)[:, None] / _RUPTURE_SPEED + _EARLIEST
        )
        bases = [self._basis(each, library) for each in stations]
        # Cut off by the window's end, a later subevent has less to show.
        self._normal = np.zeros((len(nodes), len(self._times), 5, 5))
        for each, basis in zip(stations, bases, strict=True):
            sums = np.cumsum(np.einsum("nuct,nvct->ntuv", basis, basis), axis=1, dtype=float)
            lags = np.rint(self._times / step).astype(int)
            self._normal += sums[:, np.clip(each.size - 1 - lags, 0, each.size - 1)]
        speck = 1e-5 * np.einsum("ntuu->nt", self._normal)[..., None, None] * np.eye(5)
        self._inverse = np.linalg.inv(self._normal + speck)
        self._spectra = np.concatenate([fft.rfft(basis, self._size) for basis in bases], axis=2)
        self._is_inside = np.repeat(
            [np.arange(self._size) < each.size for each in stations], 3, axis=0
        )

    def process(self, shifts: list[float], likeness: float) -> Process:
        data = np.zeros(self._is_inside.shape)
        for n, (each, shift) in enumerate(zip(self._stations, shifts, strict=True)):
            fine = np.array([round(shift * FINE / self._sampling.step)])
            data[3 * n : 3 * n + 3, : each.size] = each.weight * each.shifted(fine)[0]
        found, history = list[_Found](), [0.0]
        while len(found) < _MOST:
            more = self._settled(
                [*found, self._best(data - self._made(found), likeness)], data, likeness
            )
            vr = _vr(data, self._made(more))
            if found and vr - history[-1] < max(
                _LEAST_GAIN, self._least_share * (100 - history[-1])
            ):
                break
            found = more
            history.append(vr)
        made, fits = self._made(found), []
        for n, (each, shift) in enumerate(zip(self._stations, shifts, strict=True)):
            pair = [waves[3 * n : 3 * n + 3, : each.size] / each.weight for waves in (data, made)]
            fits.append(StationFit(each.record, each.components, shift, False, _vr(*pair), *pair))
        subevents = [self._subevent(*each) for each in found]
        return Process(
            self._band, self._sampling.step, self._half_width, sorted(subevents), history[1:], fits
        )

    def _subevent(self, node: int, lag: int, elements: Floats) -> Subevent:
        north, east, depth = self._nodes[node].tolist()
        tensor = Tensor(*(SCALE * DEVIATORIC @ elements).tolist())
        return Subevent(float(self._times[lag]), north, east, depth, tensor)

    def _settled(self, found: list[_Found], data: Floats, likeness: float) -> list[_Found]:
        for _ in range(_PASSES if len(found) > 1 else 0):
            for n in range(len(found)):
                found[n] = self._best(data - self._made(found[:n] + found[n + 1 :]), likeness)
        return found

    def _best(self, left: Floats, likeness: float) -> _Found:
        cross = np.einsum("nucf,cf->nuf", self._spectra, fft.rfft(left).conj().astype(np.complex64))
        pull = 2 / self._size * (cross @ self._delays).real.transpose(0, 2, 1)
        free = np.einsum("ntuv,ntv->ntu", self._inverse, pull)
        # No double couple does better than a free tensor, so only the best of those are tried.
        is_open = self._is_reached & (_likeness(free, self._whole) > likeness)
        bound = np.where(is_open, (free * pull).sum(axis=2), -1).ravel()
        nodes, lags = np.unravel_index(np.argsort(-bound)[:_MOST_TRIED], self._is_reached.shape)
        couples = _double_couples(free[nodes, lags])
        match = np.maximum((couples * pull[nodes, lags]).sum(axis=1), 0)
        match *= _likeness(couples, self._whole) > likeness
        sizes = match / np.einsum("ku,kuv,kv->k", couples, self._normal[nodes, lags], couples)
        best = int((sizes * match).argmax())
        return _Found(int(nodes[best]), int(lags[best]), sizes[best] * couples[best])

    def _made(self, found: list[_Found]) -> Floats:
        spectra = np.zeros(self._spectra.shape[2:], complex)
        for node, lag, elements in found:
            spectra += np.tensordot(elements, self._spectra[node], 1) * self._delays[:, lag]
        return np.asarray(fft.irfft(spectra, self._size) * self._is_inside)

    def _basis(self, station: Prepared, library: Library) -> Floats:
        """By node, unknown, component and time."""
        record, sampling = station.record, self._sampling
        depths = np.unique(self._nodes[:, 2]).tolist()
        places = np.unique(self._nodes[:, :2], axis=0)
        rays = record.distance * np.exp(1j * math.radians(record.azimuth)) - places @ [1, 1j]
        delays = (np.abs(rays) - rounded(np.abs(rays))) / SURFACE_SPEED
        shape = np.sinc(self._band.frequencies(sampling) * self._half_width) ** 2
        raw = library.nearest(depths, np.abs(rays), sampling)
        functions = self._band.filtered(raw, sampling, delays[:, None], shape)
        bases = [
            station.basis(functions[:, n], math.degrees(np.angle(r))) for n, r in enumerate(rays)
        ]
        found = np.einsum("eu,nect->nuct", DEVIATORIC.astype(np.float32), np.concatenate(bases))
        return np.asarray(station.weight * found)


def _nodes(solution: Solution) -> Floats:
    """Rows of north, east and depth, in that order of sorting."""
    depth, request = solution.best.depth, solution.request
    length = 10 ** (0.59 * solution.best.tensor.mw - 2.44)  # Wells and Coppersmith (1994)
    level = np.round(np.linspace(-0.6, 0.6, 7) * length, 1) if length > _LEAST_LENGTH else [0]
    near = sorted(
        sorted({depth, *DEPTHS}, key=lambda km: abs(km - depth))[: 5 if len(level) == 1 else 3]
    )
    depths = near if request.depth is None else [depth]
    return np.array(
        [(north, east, km) for north in level for east in level for km in depths], float
    )


def _double_couples(unknowns: Floats) -> Floats:
    """The nearest to each deviatoric tensor, with a moment of one."""
    axes = np.linalg.eigh((unknowns @ DEVIATORIC.T)[:, MATRIX])[1]
    p, t = axes[..., 0], axes[..., 2]
    return np.asarray((t[:, ROWS] * t[:, COLUMNS] - p[:, ROWS] * p[:, COLUMNS]) @ DEVIATORIC)


def _likeness(unknowns: Floats, other: Floats) -> Floats:
    """The cosine between deviatoric tensors."""
    a, b = ((x @ DEVIATORIC.T) * np.sqrt([1, 1, 1, 2, 2, 2]) for x in (unknowns, other))
    return np.asarray(a @ b / (np.linalg.norm(a, axis=-1) * np.linalg.norm(b) + 1e-300))


def _vr(data: Floats, made: Floats) -> float:
    return float(100 * (1 - np.square(data - made).sum() / np.square(data).sum()))
