"""A moment tensor, with all that tells how far to trust it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from centre_agent.earth.geodesy import azimuthal_gap
from centre_agent.earth.tensor import Tensor, magnitude_of
from centre_agent.tensor.band import Band
from centre_agent.tensor.plan import Request
from centre_agent.tensor.records import Record
from native.rays import Floats
from protocol.times import format_time

# Each grade's least variance reduction and stations, and most gap and spread.
_GRADES = (("A", 70, 5, 200, 12), ("B", 60, 4, 260, 20), ("C", 50, 3, 330, 35))
_PLENTY, _STEP = 6, 5  # for each station fewer, a fit is so many points easier to come by
_FITS = 25.0  # the variance reduction from which a station counts
_BEYOND_DOUBT = 70.0  # and that which excuses a wrong origin time, or many dropped stations
LEAST_MW, MOST_MW = 2.0, 9.6
_SHALLOW = 3.0
_LEAST_LEAD = 8.0  # points of variance reduction, over a mechanism that is quite another
_MOST_DROPPED = 1 / 3


class StationFit(NamedTuple):
    record: Record
    components: str
    shift: float  # seconds that the record is later than its synthetic
    is_at_limit: bool
    vr: float
    observed: Floats  # by component, from the origin time on and shifted back
    synthetic: Floats


class Trial(NamedTuple):
    depth: float
    vr: float
    tensor: Tensor


class Spread(NamedTuple):
    """Jackknife standard errors, from leaving out each station in turn."""

    kagan: float
    mw: float
    depth: float


@dataclass
class Solution:
    request: Request
    band: Band
    step: float
    best: Trial
    trials: list[Trial]
    history: list[float]  # of vr, by round of alignment
    delay: float
    stations: list[StationFit]
    spread: Spread | None
    lead: float
    condition: float
    rejected: dict[str, str]
    dropped: list[Record]  # for their fit
    is_astray: bool  # its delay is more than the magnitude explains
    notes: list[str] = field(default_factory=list)

    @property
    def gap(self) -> float:
        return azimuthal_gap([fit.record.azimuth for fit in self.stations])

    @property
    def grade(self) -> str:
        spread = self.spread.kagan if self.spread else 180
        earned = (
            grade
            for grade, vr, count, gap, angle in _GRADES
            if self._merit >= vr and self._support >= count and self.gap <= gap and spread <= angle
        )
        is_weak = self._is_sifted or is_unresolved(self.best.depth, np.array(self.best.tensor))
        return max(next(earned, "D"), "D" if self.doubts else "C" if is_weak else "A")

    @property
    def doubts(self) -> list[str]:
        """Why it has the grade D."""
        (_, least, count, gap, angle), (depth, vr, tensor) = _GRADES[-1], self.best
        is_firm = vr >= _BEYOND_DOUBT and self._support >= count + 1
        found = (
            (not LEAST_MW < tensor.mw < MOST_MW, "its Mw is absurd: check units and responses"),
            (self._support < count, f"it rests on fewer than {count} stations that fit"),
            (self._merit < least, f"it explains only {vr:.0f}% of the records"),
            (self._is_sifted and not is_firm, "many stations contradict it"),
            (self.is_astray and not is_firm, "it fits only if the origin time is far off"),
            (
                is_unresolved(depth, np.array(tensor)) and not is_firm,
                "it is mostly Mxz and Myz, which hardly show from so shallow a source",
            ),
            (self.gap > gap, "all stations lie in one direction"),
            (self.spread and self.spread.kagan > angle, "leaving out one station changes it much"),
            (
                self.lead < _LEAST_LEAD,
                "with other shifts, quite another mechanism fits about as well",
            ),
        )
        return [text for holds, text in found if holds]

    @property
    def _support(self) -> float:
        """The stations that fit. One with a single component is half."""
        return sum(min(len(fit.components) / 2, 1) for fit in self.stations if fit.vr >= _FITS)

    @property
    def _merit(self) -> float:
        return self.best.vr - _STEP * max(_PLENTY - self._support, 0)

    @property
    def _is_sifted(self) -> bool:
        return len(self.dropped) >= _MOST_DROPPED * (len(self.stations) + len(self.dropped))

    def as_record(self) -> dict[str, Any]:
        request, band, (depth, vr, tensor) = self.request, self.band, self.best
        return {
            "time": format_time(request.time),
            "latitude": request.latitude,
            "longitude": request.longitude,
            "depth_km": depth,
            **described(tensor),
            "mw_by_norm": round(magnitude_of(tensor.norm), 2),
            "planes": [[round(angle, 1) for angle in plane] for plane in tensor.mechanism.planes],
            **{name: round(share, 1) for name, share in tensor.shares._asdict().items()},
            "tensor_ned_nm": {name: _short(value) for name, value in tensor._asdict().items()},
            "vr": round(vr, 1),
            "grade": self.grade,
            "uncertainty": self.spread
            and {k: round(v, 2) for k, v in self.spread._asdict().items()},
            "kind": "full" if request.full else "deviatoric",
            "band_hz": [band.low, band.high],
            "filter": "zero-phase" if band.zero_phase else "causal",
            "motion": "velocity" if band.velocity else "displacement",
            "delay_s": round(self.delay, 2),
            "gap_deg": round(self.gap, 1),
            "condition": round(self.condition, 1),
            "iterations": [round(each, 1) for each in self.history],
            "depths": [
                {"depth_km": z, "vr": round(v, 1), **described(m)} for z, v, m in self.trials
            ],
            "stations": [
                {
                    "station": fit.record.station,
                    "distance_km": round(fit.record.distance, 1),
                    "azimuth_deg": round(fit.record.azimuth, 1),
                    "components": fit.components,
                    "length_s": fit.observed.shape[1] * self.step,
                    "shift_s": round(fit.shift, 2),
                    "at_limit": fit.is_at_limit,
                    "vr": round(fit.vr, 1),
                }
                for fit in self.stations
            ],
            "rejected": dict(sorted(self.rejected.items())),
            "notes": [*self.doubts, *self.notes],
        }


def is_unresolved(depths: Any, tensors: Floats) -> Any:
    """Near a free surface Mxz and Myz radiate so little that any misfit can blow them up."""
    squares = np.square(tensors) * (1, 1, 1, 2, 2, 2)
    return (np.asarray(depths) <= _SHALLOW) & (2 * squares[..., 4:].sum(-1) > squares.sum(-1))


def described(tensor: Tensor) -> dict[str, float]:
    plane = {name: round(angle, 1) for name, angle in tensor.mechanism.planes[0]._asdict().items()}
    return {"mw": round(tensor.mw, 2), "m0_nm": _short(tensor.moment), **plane}


def _short(value: float) -> float:
    return float(f"{value:.4g}")
