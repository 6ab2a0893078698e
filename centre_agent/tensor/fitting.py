"""The least squares, at every depth and shift.

Windows are fixed to the synthetics, and the records slide under them. So each station's normal
matrix is made once, and each of its shifts is one vector: aligning needs no waveforms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from centre_agent.tensor.greens import Traces
from native.rays import Floats

DEVIATORIC = np.linalg.svd([[1.0, 1, 1, 0, 0, 0]])[2][1:].T  # the six elements, from five numbers
FULL = np.eye(6)
_MOST_ROUNDS = 12

Indices = NDArray[np.intp]


class Window(NamedTuple):
    """One station, weighted. Components that are not used are zero."""

    basis: Traces  # by depth, element, and component and time
    shifted: Floats  # the record: by shift, and component and time


class Fit(NamedTuple):
    """At each depth."""

    tensors: Floats
    shifts: Indices  # by depth and station
    vr: Floats
    history: Floats  # of vr, by round and depth


class Equations:
    def __init__(self, windows: Sequence[Window], kinds: Floats) -> None:
        self._kinds = kinds
        bases = [kinds.T @ window.basis for window in windows]
        # By depth and station; and then by unknown, or by shift and unknown.
        self._normal = np.stack([g @ g.transpose(0, 2, 1) for g in bases], axis=1)
        pulls = [w.shifted @ g.transpose(0, 2, 1) for w, g in zip(windows, bases, strict=True)]
        self._pull = np.stack(pulls, axis=1)
        self._energy = np.array([np.square(window.shifted).sum(axis=1) for window in windows])

    def align(self, kept: Indices, delays: Indices, play: Indices) -> list[Fit]:
        """From each common delay: invert, move each station by up to its `play` to where it best
        matches its synthetic, and go on until none moves. The match is signed, since half a period
        would imitate the opposite mechanism."""
        reach, fits = int(play.max()), []
        is_allowed = np.abs(np.arange(-reach, reach + 1)) <= play[kept, None]
        for delay in delays:
            near = slice(delay - reach, delay + reach + 1)
            pull = self._pull[:, kept, near] / np.sqrt(self._energy[kept, near, None] + 1e-300)
            shifts, history = np.full((len(pull), len(kept)), delay), []
            for _ in range(_MOST_ROUNDS):
                unknowns, vr = self._solve(kept, shifts)
                history.append(vr)
                match = (pull @ unknowns[:, None, :, None])[..., 0]
                better = near.start + np.where(is_allowed, match, -np.inf).argmax(axis=2)
                if (better == shifts).all() or len(history) == _MOST_ROUNDS:
                    break
                shifts = better
            fits.append(Fit(unknowns @ self._kinds.T, shifts, vr, np.array(history)))
        return fits

    def solve(self, kept: Indices, shifts: Indices) -> tuple[Floats, Floats]:
        """Each depth's tensor and variance reduction."""
        unknowns, vr = self._solve(kept, shifts)
        return unknowns @ self._kinds.T, vr

    def by_station(self, kept: Indices, depth: int, tensor: Floats, shifts: Indices) -> Floats:
        """Rows of the variance reduction, and of the record's size over the synthetic's."""
        unknowns, energy = tensor @ self._kinds, self._energy[kept, shifts] + 1e-300
        made = self._normal[depth, kept] @ unknowns @ unknowns
        match = self._pull[depth, kept, shifts] @ unknowns
        return np.array([100 * (2 * match - made) / energy, np.sqrt(energy / (made + 1e-300))])

    def condition(self, kept: Indices, depth: int) -> float:
        return float(np.sqrt(np.linalg.cond(self._normal[depth, kept].sum(axis=0))))

    def _solve(self, kept: Indices, shifts: Indices) -> tuple[Floats, Floats]:
        normal = self._normal[:, kept].sum(axis=1)
        pull = self._pull[np.arange(len(shifts))[:, None], kept, shifts].sum(axis=1)
        # A speck of damping, for what one station or a source at the surface cannot show.
        speck = 1e-6 * np.einsum("duu->d", normal)[:, None, None] * np.eye(normal.shape[1])
        unknowns = np.linalg.solve(normal + speck, pull[..., None])[..., 0]
        energy = self._energy[kept, shifts].sum(axis=1)
        return unknowns, 100 * (unknowns * pull).sum(axis=1) / energy
