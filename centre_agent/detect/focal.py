"""Mechanisms from first motions, after Hardebeck and Shearer (2002): the mean of all those that
fit nearly as well as the best, over trials that shake the rays' angles."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from centre_agent.earth.geodesy import azimuthal_gap
from centre_agent.earth.mechanism import Axis, Mechanism, kagan_angles
from native.rays import Floats

LEAST_POLARITIES = 8
_GRID = 6.0  # degrees
_TRIALS = 30
_AZIMUTH_ERROR, _TAKEOFF_ERROR = 2.0, 10.0
_WRONG = 0.1  # the share of polarities that is expected to be
_NEAR = 45.0  # degrees, within which two mechanisms are the same solution
_WIDEST_GAP = 180.0
# Each grade's least share of fitting mechanisms that are near, and most uncertainty and misfit.
_GRADES = (("A", 0.8, 25, 0.15), ("B", 0.6, 35, 0.2), ("C", 0.5, 45, 0.3))


class FirstMotion(NamedTuple):
    polarity: int
    azimuth: float
    takeoff: float  # from straight down


class Focal(NamedTuple):
    mechanism: Mechanism
    uncertainty: float  # degrees: the rms Kagan angle of the mechanisms that fit
    misfit: float  # the share of polarities that it contradicts
    grade: str


def first_motion_mechanism(motions: Sequence[FirstMotion]) -> Focal | None:
    if len(motions) < LEAST_POLARITIES:
        return None
    polarities, azimuths, takeoffs = np.array(sorted(motions)).T
    frames = _fitting(polarities > 0, azimuths, takeoffs)
    mean = _mean(frames)
    angles, rays = kagan_angles(frames, mean)[0], _rays(azimuths, takeoffs)
    t, p = mean[:2] @ rays
    misfit = float(np.mean((t**2 > p**2) != (polarities > 0)))
    uncertainty, near = float(np.sqrt(np.mean(angles**2))), np.mean(angles < _NEAR)
    is_surrounded = azimuthal_gap((azimuths + 180 * (takeoffs > 90)) % 360) < _WIDEST_GAP
    grades = (g for g, a, b, c in _GRADES if near >= a and uncertainty <= b and misfit <= c)
    grade = next(grades, "D") if is_surrounded else "D"
    return Focal(Mechanism(Axis.along(mean[1]), Axis.along(mean[0])), uncertainty, misfit, grade)


def _fitting(is_up: np.ndarray, azimuths: Floats, takeoffs: Floats) -> Floats:
    (frames, tensors), random, count = _grid(), np.random.default_rng(0), len(is_up)
    allowed, extra = max(round(_WRONG * count), 2), max(round(_WRONG * count / 2), 2)
    fits = np.zeros(len(frames), bool)
    for trial in range(_TRIALS):
        shake = random.normal(size=(2, count)) * (trial > 0)
        rays = _rays(azimuths + _AZIMUTH_ERROR * shake[0], takeoffs + _TAKEOFF_ERROR * shake[1])
        signed = (rays[:, None] * rays * np.where(is_up, 1, -1)).reshape(9, -1)
        wrong = (signed.T.astype(np.float32) @ tensors < 0).sum(axis=0, dtype=np.int32)
        fits |= wrong <= max(allowed, wrong.min() + extra)
    return frames[fits]


def _mean(frames: Floats) -> Floats:
    """Of the largest cluster: the farthest are dropped until all are near."""
    t, p = frames[:, 0], frames[:, 1]
    p_axis, _, t_axis = np.linalg.eigh(t.T @ t - p.T @ p)[1].T
    mean = np.array([t_axis, p_axis, np.cross(t_axis, p_axis)])
    while True:
        u, _, v = np.linalg.svd(kagan_angles(frames, mean)[1].sum(axis=0))
        angles = kagan_angles(frames, mean := u @ v)[0]
        if angles.max() <= _NEAR:
            return np.asarray(mean)
        frames = frames[angles <= max(np.quantile(angles, 0.95, method="lower") - 1e-9, _NEAR)]


def _rays(azimuths: Floats, takeoffs: Floats) -> Floats:
    a, i = np.radians(azimuths), np.radians(takeoffs)
    return np.array([np.sin(i) * np.cos(a), np.sin(i) * np.sin(a), np.cos(i)])


@cache
def _grid() -> tuple[Floats, np.ndarray]:
    """Evenly spread mechanisms: T on a spiral over the lower hemisphere, and P about it."""
    n = np.arange(round(2 * np.pi / np.radians(_GRID) ** 2)) + 0.5
    azimuths, takeoffs = n * 180 * (3 - np.sqrt(5)), np.degrees(np.arccos(n / len(n)))
    t, across = _rays(azimuths, takeoffs).T, _rays(azimuths, takeoffs + 90).T
    turns = np.radians(np.arange(0, 180, _GRID))[:, None, None]
    p = (np.cos(turns) * across + np.sin(turns) * np.cross(t, across)).reshape(-1, 3)
    t = np.tile(t, (len(turns), 1))
    tensors = (t[:, :, None] * t[:, None] - p[:, :, None] * p[:, None]).reshape(-1, 9)
    return np.stack([t, p, np.cross(t, p)], axis=1), np.ascontiguousarray(tensors.T, np.float32)
