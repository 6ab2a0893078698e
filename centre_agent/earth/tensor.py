"""A moment tensor, in newton metres, with x north, y east and z down."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from centre_agent.earth.mechanism import Axis, Mechanism, Vector


class Shares(NamedTuple):
    """Percent, after Jost and Herrmann (1989)."""

    dc: float
    clvd: float
    iso: float


class Tensor(NamedTuple):
    xx: float
    yy: float
    zz: float
    xy: float
    xz: float
    yz: float

    @classmethod
    def of(cls, mechanism: Mechanism, moment: float) -> Tensor:
        t, p = mechanism.t.vector, mechanism.p.vector
        matrix = moment * (np.outer(t, t) - np.outer(p, p))
        return cls(*matrix[ROWS, COLUMNS].tolist())

    @property
    def matrix(self) -> Vector:
        return np.asarray(np.array(self)[MATRIX])

    @property
    def moment(self) -> float:
        """Half the range of the eigenvalues, as in the Global CMT catalogue."""
        return float(np.ptp(np.linalg.eigvalsh(self.matrix))) / 2

    @property
    def norm(self) -> float:
        """Silver and Jordan's moment, which an explosion has too."""
        return float(np.linalg.norm(self.matrix)) / math.sqrt(2)

    @property
    def mw(self) -> float:
        return magnitude_of(self.moment)

    @property
    def mechanism(self) -> Mechanism:
        """The nearest double couple."""
        p, _, t = np.linalg.eigh(self.matrix)[1].T
        return Mechanism(Axis.along(p), Axis.along(t))

    @property
    def shares(self) -> Shares:
        values = np.linalg.eigvalsh(self.matrix)
        least, _, most = np.sort(np.abs(values - values.mean()))
        total = (abs(values.mean()) + most) / 100 or 1
        return Shares(
            *map(float, ((most - 2 * least) / total, 2 * least / total, abs(values.mean()) / total))
        )

    @property
    def spherical(self) -> dict[str, float]:
        """As QuakeML has it: r up, t south, p east."""
        values = self.zz, self.xx, self.yy, self.xz, -self.yz, -self.xy
        return dict(zip(("m_rr", "m_tt", "m_pp", "m_rt", "m_rp", "m_tp"), values, strict=True))


MATRIX = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])  # each element's place among the six
ROWS, COLUMNS = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)  # and the places of the six in a matrix


def magnitude_of(moment: float) -> float:
    return (math.log10(max(moment, 1e-30)) - 9.1) / 1.5


def half_duration(magnitude: float) -> float:
    """Seconds, by the Global CMT project's scaling (Ekström and others, 2012)."""
    return float(1.05e-8 * 10 ** ((1.5 * magnitude + 16.1) / 3))
