"""What tests in several folders need."""

import os
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.times import parse_time

ROOT = Path(__file__).resolve().parent.parent
T0 = parse_time("2026-01-01T00:00:00")


def missing(reason):
    """Skip a test that lacks something outside the checkout; in CI, fail it."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        missing(f"needs ../shared/data/{name}")
    return path


def system_program(name, package):
    return shutil.which(name) or missing(f"needs {name} (Debian package {package})")


def command(program, *args):
    """The command line of an installed Seisdial program: station, centre or hil."""
    return [str(Path(sys.executable).with_name(f"seisdial-{program}")), *map(str, args)]


def run(program, *args, **options):
    options = {"capture_output": True, "text": True, "timeout": 120} | options
    return subprocess.run(command(program, *args), **options)


def noise(count, seed=0, step=300):
    """A seeded random walk, which compresses about as ground noise does."""
    steps = np.random.default_rng(seed).normal(0, step, count)
    return np.cumsum(steps).astype(np.int32)


def segment(samples, start=T0, rate=100, stream="XX.TEST..HHZ", **fields):
    if not isinstance(samples, np.ndarray):
        samples = np.array(samples, np.int32)
    return Segment(StreamId.parse(stream), start, Fraction(rate), samples, **fields)
