"""Green's functions beside PyGRT's; and moment tensors, against published ones."""

import importlib.util
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from centre_agent.earth.mechanism import Mechanism
from centre_agent.earth.tensor import Tensor, magnitude_of
from centre_agent.home import Home, create_home
from centre_agent.tensor import greens, solving, waveforms
from centre_agent.tensor.greens import FNET, Sampling
from centre_agent.tensor.library import DEPTHS, DISTANCES, Library
from centre_agent.tensor.plan import Request
from centre_agent.tensor.solution import Solution
from hil.reference import EPICENTRE, Reference, Source
from hil.report import table, verdict
from hil.usage import children_cpu_seconds
from protocol.errors import UsageError
from protocol.times import parse_time

SPEED_TARGET, KAGAN_TARGET, SECONDS_TARGET = 4, 20, 1
_DEPTH = 11.0
_PEER = f"""
import pygrt
model = pygrt.PyModel1D(modelpath="model", grn="functions")
model.greenfn(depsrc={_DEPTH}, deprcv=0, dists={list(DISTANCES)}, nt=512, dt=1.0, print_log=False)
"""


class Published(NamedTuple):
    time: str
    latitude: float
    longitude: float
    plane: tuple[float, float, float]
    mw: float
    tolerance: float = 0.15
    units: str | None = None


EVENTS = {
    "1997-11-22-long-valley": Published(
        "1997-11-22T17:20:35.16", 37.6365, -118.936, (270, 51, 154), 4.86
    ),
    "2008-04-18-mt-carmel": Published(
        "2008-04-18T09:37", 38.45, -87.89, (295, 85, 0), 5.24, units="m/s"
    ),
    "2019-07-16-byron": Published(
        "2019-07-16T20:11:01.47", 37.8187, -121.7568, (233, 66, -6), 4.36
    ),
    "2020-10-30-samos": Published(
        "2020-10-30T11:51:24.46", 37.9001, 26.8167, (268, 45, -95), 6.85, 0.25
    ),
}


def run_greens() -> bool:
    peer = importlib.util.find_spec("pygrt")
    if not (peer and peer.origin):
        raise UsageError("the benchmark needs pygrt-kit 0.18, which `make bench` installs apart")
    media = greens.media_of(FNET)
    with tempfile.TemporaryDirectory() as folder:
        thicknesses = np.append(np.diff(media[:, 0]), 0)
        np.savetxt(Path(folder, "model"), np.column_stack([thicknesses, media[:, 1:]]))
        cost = partial(_child_seconds, folder, Path(peer.origin).resolve().parents[1])
        theirs = cost(_PEER) - cost("import pygrt")
        with threadpool_limits(1):
            began = time.process_time()
            greens.compute(media, [_DEPTH], DISTANCES, Sampling())
            ours = time.process_time() - began
        began, started = time.process_time(), time.monotonic()
        size = sum(
            each.nbytes for each in Library(Path(folder), FNET).load(DEPTHS, DISTANCES, Sampling())
        )
        whole = (
            f"{time.process_time() - began:.1f}, in {time.monotonic() - started:.1f} on all cores"
        )
    is_met = theirs / ours >= SPEED_TARGET
    rows = [
        [
            "One depth, on one thread",
            f"{ours:.2f}",
            f"{theirs:.1f}",
            f"{theirs / ours:.0f}",
            verdict(str(SPEED_TARGET), is_met),
        ],
        [f"All {len(DEPTHS)} depths ({size / 1e6:.0f} MB)", whole, "", "", ""],
    ]
    title = f"Green's functions at {len(DISTANCES)} distances, 512 samples: processor seconds"
    table(title, ("", "Seisdial", "pygrt-kit", "Times faster", "Target"), rows)
    return is_met


def run(data: Path) -> bool:
    reference = Reference(data / "greens/fnet_reference.npz")
    rows: list[Sequence[object]] = []
    with tempfile.TemporaryDirectory() as folder:
        create_home(Path(folder))
        with Home(Path(folder)) as home:
            for name, event in EVENTS.items():
                solution = solve(home, data / name)
                angle, mw = differences(solution, name)
                is_met = angle <= KAGAN_TARGET and abs(mw) <= event.tolerance
                best, target = solution.best, verdict(f"{KAGAN_TARGET}°, {event.tolerance}", is_met)
                found = len(solution.stations), f"{best.depth:g}", f"{best.vr:.0f}", solution.grade
                rows.append([name, *found, f"{angle:.0f}", f"{mw:+.2f}", target])
            traces = reference.traces(
                0, [Source(Tensor.of(Mechanism.of_plane(125, 55, -40), 1e16))]
            )
            invert = partial(
                solving.analyse, traces, Request(0, *EPICENTRE), solving.library_of(home)
            )
            seconds = statistics.median(
                timeit.repeat(lambda: invert(subevents=False), number=1, repeat=6)[1:]
            )
    header = "", "Stations", "Depth, km", "VR, %", "Grade", "Kagan angle, °", "Mw off by", "Target"
    table("Moment tensors with nothing chosen by hand", header, rows)
    correlations, ratios = reference.compare()
    least, most = float(correlations.min()), float(100 * np.abs(ratios - 1).max())
    more: list[Sequence[object]] = [
        [
            f"Least correlation of {len(ratios)} reference traces",
            f"{least:.5f}",
            verdict("0.999", least >= 0.999),
        ],
        ["Their amplitudes are off by at most, %", f"{most:.2f}", verdict("2", most <= 2)],
        [
            "Six stations over 40 depths, s",
            f"{seconds:.2f}",
            verdict("1", seconds <= SECONDS_TARGET),
        ],
    ]
    table("Accuracy and speed", ("", "Measured", "Target"), more)
    return not any("MISSED" in str(row[-1]) for row in (*rows, *more))


def solve(home: Home, folder: Path) -> Solution:
    """From the origin's time and place, the records and the model."""
    event = EVENTS[folder.name]
    request = Request(parse_time(event.time), event.latitude, event.longitude)
    files = sorted(folder.glob("sac/*")) or [folder / "waveforms.mseed", folder / "stations.xml"]
    traces = waveforms.from_files(home, files, request.time, event.units)
    library = solving.library_of(home, folder / "model.csv")
    return solving.analyse(traces, request, library, subevents=False).solution


def differences(solution: Solution, name: str) -> tuple[float, float]:
    """In Kagan angle, and in Mw as the reference defines it."""
    tensor, event = solution.best.tensor, EVENTS[name]
    mw = tensor.mw
    if "byron" in name:  # mttime's: by the largest eigenvalue, and with 9.05 for 9.1
        mw = magnitude_of(np.abs(np.linalg.eigvalsh(tensor.matrix)).max()) + 0.05 / 1.5
    return tensor.mechanism.angle_to(Mechanism.of_plane(*event.plane)), mw - event.mw


def _child_seconds(folder: str, packages: Path, program: str) -> float:
    alone = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(packages)}
    began = children_cpu_seconds()
    command = [sys.executable, "-c", program]
    subprocess.run(command, cwd=folder, env=os.environ | alone, check=True, capture_output=True)
    return children_cpu_seconds() - began
