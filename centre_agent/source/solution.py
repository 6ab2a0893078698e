"""A moment tensor, with all that tells how far to trust it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from centre_agent.earth.tensor import Tensor, magnitude_of
from centre_agent.source.band import Band
from centre_agent.source.plan import Request
from centre_agent.source.records import Record
from native.rays import Floats
from protocol.times import format_time

# Each grade's least variance reduction and stations, and most gap and spread.
_GRADES = (("A", 70, 5, 200, 12), ("B", 55, 4, 260, 20), ("C", 40, 3, 330, 35))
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
    notes: list[str] = field(default_factory=list)

    @property
    def gap(self) -> float:
        around = np.sort([fit.record.azimuth for fit in self.stations])
        return float(np.diff(around, append=around[0] + 360).max())

    @property
    def grade(self) -> str:
        spread, count = self.spread.kagan if self.spread else 180, len(self.stations)
        earned = (
            grade
            for grade, vr, stations, gap, angle in _GRADES
            if self.best.vr >= vr and count >= stations and self.gap <= gap and spread <= angle
        )
        return max(next(earned, "D"), "D" if self.doubts else "C" if self._is_sifted else "A")

    @property
    def _is_sifted(self) -> bool:
        return len(self.dropped) >= _MOST_DROPPED * (len(self.stations) + len(self.dropped))

    @property
    def doubts(self) -> list[str]:
        """Why it has the grade D."""
        _, vr, count, gap, angle = _GRADES[-1]
        found = (
            (self.best.vr < vr, f"it explains only {self.best.vr:.0f}% of the records"),
            (len(self.stations) < count, f"it rests on fewer than {count} stations"),
            (self._is_sifted and len(self.stations) < 5, "many stations contradict it"),
            (self.gap > gap, "all stations lie in one direction"),
            (self.spread and self.spread.kagan > angle, "leaving out one station changes it much"),
            (
                self.lead < _LEAST_LEAD,
                "with other shifts, quite another mechanism fits nearly as well",
            ),
        )
        return [text for holds, text in found if holds]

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


def described(tensor: Tensor) -> dict[str, float]:
    plane = {name: round(angle, 1) for name, angle in tensor.mechanism.planes[0]._asdict().items()}
    return {"mw": round(tensor.mw, 2), "m0_nm": _short(tensor.moment), **plane}


def _short(value: float) -> float:
    return float(f"{value:.4g}")
