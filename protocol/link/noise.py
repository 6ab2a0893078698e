"""Learns how noisy the line is, and picks the frame length and parity that carry the most.

The line is modelled by two rates per symbol: errors, which parity repairs, and slips (lost or
added bytes, long bursts), which only shorter frames make cheaper. A belief over a grid of both
is updated by Bayes' rule with the fate of every frame. A lost frame alone cannot tell the two
apart, so the link tries more parity, and the corrections then reported settle it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.link.frames import MAX_FRAME, PARITIES, Alphabet
from protocol.link.packets import DATA_HEADER

Grid = NDArray[np.float64]

_ERRORS = np.concatenate(([1e-6, 1e-5], np.geomspace(4e-5, 6e-2, 16)))[:, np.newaxis]
_SLIPS = np.concatenate(([1e-7], np.geomspace(1e-5, 1e-2, 9)))[np.newaxis, :]
# Most lines do not slip, and many are clean.
_PRIOR = np.outer([6.0] + [1] * (_ERRORS.size - 1), 0.3 ** np.minimum(np.arange(_SLIPS.size), 4))
_PRIOR /= _PRIOR.sum()
_QUIET = (_ERRORS < 3e-4) & (_SLIPS < 4e-5)
_CHANGE = 0.004  # the chance, per frame, that the line has turned into any other
_LOSS_COST = 1.5  # in frames: sending it again, and sometimes a wait


class Shape(NamedTuple):
    length: int  # symbols
    parity: int
    payload: int  # bytes


class NoiseModel:
    def __init__(self, letters: Alphabet) -> None:
        self._letters = letters
        self._belief: Grid = _PRIOR.copy()
        self._best: dict[int, Shape] = {}

    def arrived(self, length: int, parity: int, corrected: int | None) -> None:
        if corrected is None:
            self._update(_survival(self._letters, length, parity))
            return
        expected = _ERRORS * length
        log_chance = corrected * np.log(expected) - expected
        self._update(np.exp(log_chance - log_chance.max() - _SLIPS * length))

    def lost(self, length: int, parity: int) -> None:
        self._update(1 - _survival(self._letters, length, parity))

    def best_shape(self, longest: int) -> Shape:
        if longest not in self._best:
            shapes, yields = _choices(self._letters)
            allowed = max(sum(shape.length <= longest for shape in shapes), 1)
            expected = (yields[:allowed] * self._belief).sum(axis=(1, 2))
            self._best[longest] = shapes[int(expected.argmax())]
        return self._best[longest]

    @property
    def is_quiet(self) -> bool:
        """Whether the line has shown itself good enough that a lost frame would be a surprise."""
        return bool((self._belief * _QUIET).sum() > 0.7)

    def _update(self, likelihood: Grid) -> None:
        belief = ((1 - _CHANGE) * self._belief + _CHANGE * _PRIOR) * likelihood
        self._belief = belief / belief.sum()
        self._best.clear()


@lru_cache(maxsize=512)
def _survival(letters: Alphabet, length: int, parity: int) -> Grid:
    """The chance that a frame arrives, on each line of the grid."""
    depth = letters.field.depth(length)
    errors = _ERRORS * length / depth
    repairable = sum(errors**k / math.factorial(k) for k in range(parity // 2 + 1))
    flags_intact = (1 - _ERRORS) ** 2
    return np.asarray(
        (repairable * np.exp(-errors)) ** depth * flags_intact * np.exp(-_SLIPS * length)
    )


@lru_cache
def _choices(letters: Alphabet) -> tuple[list[Shape], Grid]:
    """Every shape, shortest first, and the share of each line that it turns into payload."""
    word = letters.field.word
    depths = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
    lengths = [n for n in (40, 64, 125) if n < word] + [word * depth for depth in depths]
    shapes = [
        Shape(length, parity, letters.capacity(length, parity) - DATA_HEADER)
        for length in lengths
        for parity in PARITIES
        if length <= MAX_FRAME and 3 * parity < length
    ]
    yields = []
    for length, parity, payload in shapes:
        arrives = _survival(letters, length, parity)
        yields.append(payload / (length + 1) * arrives / (arrives + _LOSS_COST * (1 - arrives)))
    return shapes, np.array(yields)
