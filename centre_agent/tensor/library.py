"""Green's functions, computed when first needed and then kept in files."""

import hashlib
import io
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from centre_agent.earth.model import Model
from centre_agent.tensor import greens
from centre_agent.tensor.greens import Sampling, Traces
from native.rays import Floats
from protocol.host.files import locked, make_folder, write_atomically

DEPTHS = tuple(float(km) for km in range(2, 120, 3))  # none on a boundary of the F-net model
SPACING = 5.0
DISTANCES = tuple(float(km) for km in range(30, 501, 5))
_EDITION = 1  # of the method, so that no change meets old files

Progress = Callable[[], AbstractContextManager[Callable[[float], None]]]


@contextmanager
def _silently() -> Iterator[Callable[[float], None]]:
    yield lambda share: None


@dataclass
class Library:
    """The files can be deleted at any time."""

    root: Path
    model: Model
    progress: Progress = _silently
    media: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.media = greens.media_of(self.model)

    @property
    def folder(self) -> Path:
        return self.root / _digest(_EDITION, self.media.tolist())

    def nearest(self, depths: Sequence[float], distances: Floats, sampling: Sampling) -> Traces:
        """At the distances that `rounded` gives. On the grid, all stations share one library."""
        wanted = rounded(distances).tolist()
        beyond = sorted(set(wanted) - set(DISTANCES))
        found = np.empty((len(depths), len(wanted), len(greens.NAMES), sampling.size), np.float32)
        for table in (DISTANCES, beyond):
            if places := [n for n, km in enumerate(wanted) if km in table]:
                rows = [table.index(wanted[n]) for n in places]
                found[:, places] = [traces[rows] for traces in self.load(depths, table, sampling)]
        return found

    def load(
        self, depths: Sequence[float], distances: Sequence[float], sampling: Sampling
    ) -> list[Traces]:
        """For each depth: by distance, function and time."""
        folder = (
            self.folder / f"{sampling.step:g}s-{sampling.size}-{_digest(*map(float, distances))}"
        )
        shape = len(distances), len(greens.NAMES), sampling.size
        paths = {depth: folder / f"{depth:.3f}km.npy" for depth in depths}
        found = {depth: _read(path, shape) for depth, path in paths.items()}
        if any(traces is None for traces in found.values()):
            make_folder(folder)
            with locked(folder):  # whoever held it may have made them
                found = {depth: _read(path, shape) for depth, path in paths.items()}
                lacking = sorted(depth for depth, traces in found.items() if traces is None)
                for depth, made in zip(
                    lacking, self._make(lacking, distances, sampling), strict=True
                ):
                    np.save(file := io.BytesIO(), made)
                    write_atomically(paths[depth], file.getvalue())
                    found[depth] = made
        return [traces for depth in depths if (traces := found[depth]) is not None]

    def trim(self, most: int) -> None:
        """Delete the oldest of all models' files, beyond `most` bytes."""
        with suppress(FileNotFoundError):  # another is at it
            files = [(path.stat(), path) for path in self.root.glob("*/*/*.npy")]
            for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
                if (most := most - status.st_size) < 0:
                    path.unlink()

    def _make(self, depths: list[float], distances: Sequence[float], sampling: Sampling) -> Traces:
        from threadpoolctl import threadpool_limits

        if not depths:
            return np.zeros(0, np.float32)
        cores = len(os.sched_getaffinity(0))
        with self.progress() as advance, threadpool_limits(1):  # the frequencies fill the cores
            return greens.compute(self.media, depths, distances, sampling, cores, advance)


def rounded(distances: Floats) -> Floats:
    """To the grid; or within it, where 2.5 km would matter, to a tenth of a kilometre."""
    near = np.maximum(np.round(distances, 1), 1)
    return np.where(distances < DISTANCES[0], near, np.round(distances / SPACING) * SPACING)


def _read(path: Path, shape: tuple[int, ...]) -> Traces | None:
    with suppress(OSError, ValueError, EOFError):
        traces: Traces = np.load(path, mmap_mode="r")
        return traces if traces.shape == shape else None
    return None


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:12]
