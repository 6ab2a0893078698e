"""Green's functions of flat layers, by summing over evenly spaced wavenumbers (Bouchon, 1981).

They are ground velocity, in m/s, for a moment that steps to 1 N m at the origin time. Their names
and signs are those of Herrmann's Computer Programs in Seismology.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from centre_agent.earth.model import Layer, Model
from native import wavenumber
from native.rays import Floats
from protocol.errors import FormatError

NAMES = ("ZDD", "RDD", "ZDS", "RDS", "TDS", "ZSS", "RSS", "TSS", "ZEX", "REX")
LEAD = 16  # samples before the origin time, for the ripples of the band's edge
FLAT = 0.7  # of the Nyquist frequency, up to which they are not tapered

# Table 1 of Tsuruoka (2003): the model of NIED's F-net.
FNET = Model(
    (
        Layer(0, 5.5, 3.14, 2.3, 600, 300),
        Layer(3, 6.0, 3.55, 2.4, 600, 300),
        Layer(18, 6.7, 3.83, 2.8, 600, 300),
        Layer(33, 7.8, 4.46, 3.2, 600, 300),
        Layer(100, 8.0, 4.57, 3.3, 600, 300),
    )
)

_DAMPING = 4.5  # e-foldings over the record, by which what wraps round is weakened
_SLOWEST = 0.85  # times the least vs: no surface wave is slower
_TO_SI = 1e-15
_SPLITS = (4.0, 12.0)  # km: shallower sources need more wavenumbers, and are summed apart

Traces = NDArray[np.float32]


class Sampling(NamedTuple):
    step: float = 1.0  # seconds
    size: int = 512

    @property
    def end(self) -> float:
        """Seconds after the origin, up to which the functions are good."""
        return (self.size - 3 * LEAD) * self.step


def media_of(model: Model) -> Floats:
    """From sea level down. What the model leaves out is as in Zhu and Rivera's FK program."""
    below = [layer for layer in model.layers if layer.top > 0]
    first = [layer for layer in model.layers if layer.top <= 0][-1:] or [below.pop(0)]
    rows = []
    for top, vp, vs, density, qp, qs in (first[0]._replace(top=0), *below):
        density = 0.77 + 0.32 * vp if density is None else density
        density /= 1000 if density > 100 else 1  # it was in kg/m³
        qs = (500 if qp is None else qp / 2) if qs is None else qs
        qp = 2 * qs if qp is None else qp
        for is_sound, fault in (
            (0.5 <= density <= 15, f"a density of {density:g} g/cm³"),
            (min(qp, qs) >= 5, f"a Q of {min(qp, qs):g}, below 5"),
            (vs >= 0.2, f"a vs of {vs:g} km/s, below 0.2"),
            (vp > 1.16 * vs, "a vp so near its vs that no solid has it"),
        ):
            if not is_sound:
                raise FormatError(f"the model's layer at {top:g} km has {fault}")
        rows.append((top, vp, vs, density, qp, qs))
    if len(rows) > wavenumber.MOST_LAYERS:
        raise FormatError(
            f"the model has {len(rows)} layers; at most {wavenumber.MOST_LAYERS} serve"
        )
    return np.array(rows, float)


def compute(
    media: Floats,
    depths: Sequence[float],
    distances: Sequence[float],
    sampling: Sampling,
    threads: int = 1,
    advance: Callable[[float], None] = lambda share: None,
) -> Traces:
    """By depth, distance, function and time. `depths` ascend. `advance` is told each share done."""
    period = sampling.step * sampling.size
    z, r = np.array(depths, float), np.array(distances, float)
    omegas, damping = 2 * np.pi * fft.rfftfreq(sampling.size, sampling.step), _DAMPING / period
    # Even spacing is as if the source had rings of copies; none may be heard within the record.
    spacing = 2 * np.pi / (1.1 * (r.max() + media[:, 1].max() * period))
    groups = [
        rows for rows in np.split(np.arange(len(z)), np.searchsorted(z, _SPLITS)) if len(rows)
    ]
    # Beyond the slowest wave the terms die away with depth, or swing and cancel with distance.
    tails = [min(14 / max(z[rows[0]], 1e-3), 80 / r.min()) for rows in groups]
    waves = omegas / (_SLOWEST * media[:, 2].min())
    k = spacing * np.arange(math.ceil((waves[-1] + tails[0]) / spacing) + 1)
    weights = np.append(spacing / 12, k[1:]) * spacing / (2 * np.pi)  # with the end's correction
    bessels = [weights[:, None] * special.jv(order, np.outer(k, r)) for order in range(4)]
    spectra = np.zeros((len(omegas), len(NAMES), len(z), len(r)), np.complex64)

    def integrate(n: int) -> None:
        for rows, tail in zip(groups, tails, strict=True):
            count, fading = (math.ceil(x / spacing) for x in (waves[n] + tail, tail / 2))
            terms = wavenumber.terms(media, omegas[n], damping, k[:count], z[rows])
            terms[..., -fading:] *= np.cos(np.linspace(0, np.pi / 2, fading)) ** 2
            products = [
                terms[order].reshape(-1, count) @ bessel[:count]
                for order, bessel in zip(wavenumber.ORDERS, bessels, strict=True)
            ]
            sums = np.concatenate(products).reshape(-1, 2, len(rows), len(r))
            spectra[n][:, rows] = _elementary(sums[:, 0] + 1j * sums[:, 1])
        advance((waves[n] + tails[0]) / (waves[:-1] + tails[0]).sum())

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(integrate, range(len(omegas) - 1)))
    edge = np.cos(np.pi / 2 * np.clip((omegas / omegas[-1] - FLAT) / (1 - FLAT), 0, 1)) ** 2
    spectra *= (edge * np.exp(-1j * omegas * LEAD * sampling.step))[:, None, None, None]
    undamped = np.exp(damping * sampling.step * (np.arange(sampling.size) - LEAD))
    traces = fft.irfft(spectra.transpose(2, 3, 1, 0), sampling.size)
    traces *= undamped * _TO_SI / sampling.step
    return np.ascontiguousarray(traces)


def weights_at(azimuth: float) -> Floats:
    """By component (Z up, R, T), element of the tensor, and function."""
    a = math.radians(azimuth)
    c, s, c2, s2 = math.cos(a), math.sin(a), math.cos(2 * a), math.sin(2 * a)
    level = {
        "DD": (-1 / 6, -1 / 6, 1 / 3, 0, 0, 0),
        "DS": (0, 0, 0, 0, c, s),
        "SS": (c2 / 2, -c2 / 2, 0, s2, 0, 0),
        "EX": (1 / 3, 1 / 3, 1 / 3, 0, 0, 0),
    }
    across = {"DS": (0, 0, 0, 0, s, -c), "SS": (s2 / 2, -s2 / 2, 0, -c2, 0, 0)}
    found = np.zeros((3, 6, len(NAMES)))
    for n, name in enumerate(NAMES):
        found["ZRT".index(name[0]), :, n] = (across if name[0] == "T" else level)[name[1:]]
    return found


def _elementary(sums: NDArray[np.complex128]) -> NDArray[np.complex128]:
    z_along, z_vertical, ds0, r_along, r_vertical, z_shear, ss1, z_turning, ds2, ss3 = sums
    return np.array(
        [
            *(2 * z_vertical - z_along, 2 * r_vertical - r_along),
            *(z_shear, (ds2 - ds0) / 2, (ds0 + ds2) / 2),
            *(-z_turning, (ss1 - ss3) / 2, -(ss1 + ss3) / 2),
            *(z_along + z_vertical, r_along + r_vertical),
        ]
    )
