"""What a cut call wastes, and what an idle one costs: the real agents in virtual time."""

import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from hil.bench.line import CASES
from hil.line import LineSettings
from hil.pair import Pair
from hil.report import table, verdict
from protocol.errors import SeisdialError
from protocol.mseed import read_mseed
from protocol.segment import Segment

CUT_TARGET = 5.0
IDLE_TARGET = 2.0
_SEEDS = 20


class _Seconds(NamedTuple):
    """The first two are for the worst instant to cut a call, and count the next greeting."""

    repeated: float  # to send again what had crossed the line, and was not archived
    unarchived: float  # since the last chunk was archived, with frames lost to noise meanwhile
    idle: float  # from carrier to hang-up, when there is nothing new


def run(window: Path) -> bool:
    segments = read_mseed(window.read_bytes()).segments
    cuts, idles, all_met = [], [], True
    for name in ("clean", "1e-5", "1e-4", "1e-3", "bursts", "slips"):
        case = CASES[name]
        calls = [_measure(segments, replace(case.line, seed=seed)) for seed in range(_SEEDS)]
        repeated, unarchived, slowest = np.max(calls, axis=0)
        dtr, three_wire = (median(call.idle for call in calls[first::2]) for first in (0, 1))
        cut_met, idle_met = repeated <= CUT_TARGET, max(dtr, three_wire) <= IDLE_TARGET
        all_met &= bool(cut_met and idle_met)
        cuts.append((case.name, *_shown(repeated, unarchived), verdict(f"{CUT_TARGET:g}", cut_met)))
        idles.append(
            (case.name, *_shown(dtr, three_wire, slowest), verdict(f"{IDLE_TARGET:g}", idle_met))
        )
    table(
        f"Seconds that a cut costs, at the worst instant of {_SEEDS} calls",
        ("Line", "Repeated", "Since the last chunk", "Target for repeated"),
        cuts,
    )
    table(
        "Seconds from carrier to hang-up when there is nothing new",
        ("Line", "Median with DTR", "Median on three wires", "Worst", "Target for medians"),
        idles,
    )
    return all_met


def _shown(*seconds: float) -> list[str]:
    return [f"{value:.2f}" for value in seconds]


def _measure(segments: list[Segment], line: LineSettings) -> _Seconds:
    with (
        tempfile.TemporaryDirectory() as name,
        Pair(Path(name), line, control_lines=line.seed % 2 == 0) as pair,
    ):
        pair.record(segments)
        outcome = pair.dial()
        pair.bench.run(lambda: outcome.attempt.session is not None)
        session = outcome.attempt.session
        assert session
        receiver, most_pending = session.link.receiver, 0
        while not session.finished:
            safe, arrived = receiver.bytes_handed_over, receiver.bytes_arrived
            pair.bench.run(lambda: session.finished or receiver.bytes_arrived > arrived)  # noqa: B023
            most_pending = max(most_pending, receiver.bytes_arrived - safe)
        pair.finish(outcome)
        if not pair.is_exact(segments):
            raise SeisdialError("the archive differs from the recording")
        pair.call()
        pair.bench.run(seconds=10)
    greeting = outcome.first_reply_at
    seconds_per_byte = (outcome.archived_at[-1] - greeting) / receiver.bytes_arrived
    return _Seconds(
        greeting + most_pending * seconds_per_byte,
        greeting + np.diff([greeting, *outcome.archived_at]).max(),
        pair.bench.calls[-1].seconds,
    )
