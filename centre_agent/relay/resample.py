"""Changes the rate of whole seconds, for many channels in one product of matrices."""

import math

import numpy as np

from native import resample, win
from native.win import Batch

_INT32 = np.iinfo(np.int32)


def filter_size(given: int, wanted: int) -> int:
    """The weights that a Bank holds."""
    return (2 * _side(given, wanted) + 1) * given * wanted


def _side(given: int, wanted: int) -> int:
    return math.ceil(resample.REACH / min(given, wanted))


class Bank:
    """For the channels that go from one rate to one other.

    A second comes out once its neighbours within the filter's reach have come, with no shift in
    time. None is made next to a gap.
    """

    def __init__(self, given: int, wanted: int) -> None:
        self._given, self._wanted, slower = given, wanted, min(given, wanted)
        self._side = _side(given, wanted)  # seconds
        self._width = 2 * self._side + 1
        times = np.arange(self._width * given) / given - self._side
        self._filter = resample.weights(slower * (times - np.arange(wanted)[:, None] / wanted)).T
        self._rows: dict[int, int] = {}
        self._history = np.zeros((0, self._width * given))
        self._next = self._run = np.zeros(0, np.int64)

    def feed(self, batch: Batch) -> Batch:
        """`batch` is in order of time."""
        edges = np.flatnonzero(np.diff(batch.blocks["second"])) + 1
        seconds = np.split(np.arange(len(batch.blocks)), edges)
        return Batch.joined([self._second(batch.where(places)) for places in seconds])

    def _second(self, batch: Batch) -> Batch:
        blocks, given = batch.blocks, self._given
        rows = np.array(
            [self._rows.setdefault(c, len(self._rows)) for c in blocks["channel"].tolist()]
        )
        if (lack := len(self._rows) - len(self._history)) > 0:
            more = max(lack, len(self._history))
            self._history = np.pad(self._history, ((0, more), (0, 0)))
            self._next, self._run = (
                np.pad(column, (0, more)) for column in (self._next, self._run)
            )
        second = blocks["second"][0]
        self._history[rows] = history = np.hstack(
            [self._history[rows, given:], batch.decode().reshape(-1, given)]
        )
        self._run[rows] = np.where(self._next[rows] == second, self._run[rows] + 1, 1)
        self._next[rows] = second + 1
        is_ready = self._run[rows] >= self._width
        samples = np.clip(np.rint(history[is_ready] @ self._filter), _INT32.min, _INT32.max)
        made = win.make_blocks(second - self._side, blocks["number"][is_ready], self._wanted)
        made["channel"] = blocks["channel"][is_ready]
        return Batch.encode(made, samples)
