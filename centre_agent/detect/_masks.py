"""Stretches of samples that meet a condition."""

import numpy as np
from numpy.typing import NDArray


def runs(mask: NDArray[np.bool_], least: int = 1) -> NDArray[np.intp]:
    """A row for each run of at least so many True: its first index, and the one after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return np.asarray(edges[edges[:, 1] - edges[:, 0] >= least])
