"""The audit finds each kind of fault, in archives that are spoilt on purpose."""

from fractions import Fraction

import numpy as np
import pytest

from hil.campaign.ledger import Audit, Count, Era, Tape
from hil.campaign.vitals import Size, Vitals
from hil.power.ledger import hashed
from protocol.mseed import write_mseed
from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.times import SECOND
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.limit import Limit
from tests.support import T0, segment

STREAM = StreamId.parse("XX.A..LHZ")


@pytest.fixture
def tape():
    """A thousand samples, of which the last 400 begin again at the time of number 500."""
    tape = Tape(STREAM, SECOND, lambda at, n: hashed(at, at + n, 1) % 50, [Era(0, T0)], 1000, 1000)
    tape.step(600, -100 * SECOND)
    return tape


def part(tape, first, stop, late=0, plus=0):
    samples = tape.values(first, stop - first) + np.int32(plus)
    return Segment(STREAM, tape.time_of(first) + late, Fraction(1), samples)


def audited(folder, tape, held, archived):
    buffer = Buffer(folder / "buffer", "XX.A", lambda stream: Limit.parse("1 day"))
    for span in held:
        buffer.add(part(tape, *span))
    (path := folder / f"2026/XX/A/LHZ.D/{STREAM}.D.2026.001").parent.mkdir(parents=True)
    path.write_bytes(b"".join(write_mseed(part(tape, *span)) for span in archived))
    (audit := Audit(folder)).station(buffer, [tape])
    return {name: n for name, n in audit.counts.items() if n and name != Count.PRODUCED}


WHOLE = [(0, 600), (600, 1000)]


@pytest.mark.parametrize(
    ("held", "archived", "expected"),
    [
        (WHOLE, WHOLE, {Count.ARCHIVED: 1000}),
        (WHOLE, [(0, 600), (600, 990)], {Count.ARCHIVED: 990, Count.LOST: 10}),
        (WHOLE, [*WHOLE, (10, 15)], {Count.ARCHIVED: 995, Count.REPEATED: 5}),
        (WHOLE, [*WHOLE, (10, 15, 0, 100)], {Count.ARCHIVED: 1000, Count.WRONG: 5}),
        (WHOLE, [*WHOLE, (10, 15, SECOND // 2)], {Count.ARCHIVED: 1000, Count.WRONG: 5}),
        ([(7, 600), WHOLE[1]], [(7, 600), WHOLE[1]], {Count.ARCHIVED: 993, Count.VANISHED: 7}),
    ],
)
def test_every_sample_is_accounted_for(tmp_path, tape, held, archived, expected):
    assert audited(tmp_path, tape, held, archived) == expected


def test_a_repeated_time_needs_both_its_samples(tmp_path, tape):
    assert audited(tmp_path, tape, WHOLE, [(0, 600), (700, 1000)])[Count.LOST] > 90


@pytest.mark.parametrize(("copies", "repeated"), [(1, 0), (2, 100)])
def test_a_derived_sample_may_equal_an_overwritten_one_of_its_time(
    tmp_path, tape, copies, repeated
):
    first, second = (
        segment(hashed(0, 100, seed) % 5, rate=1, stream="XX.A..VHZ") for seed in (1, 2)
    )
    buffer = Buffer(tmp_path / "buffer", "XX.A", lambda stream: Limit.parse("100 s"))
    for each in (first, second):
        buffer.add(each)
        buffer.flush()
    (stock,) = buffer.stocks
    assert (len(stock.held()[0]), (first.samples == second.samples).any()) == (0, True)
    (path := tmp_path / "2026/XX/A/VHZ.D/XX.A..VHZ.D.2026.001").parent.mkdir(parents=True)
    path.write_bytes(write_mseed(first) + write_mseed(second) * copies)
    (audit := Audit(tmp_path)).station(buffer, [tape])
    assert (audit.counts[Count.REPEATED], audit.counts[Count.DERIVED]) == (repeated, 100 - repeated)


def test_a_power_cut_excuses_only_its_own_samples(tmp_path, tape):
    tape.powerless.add((0, 5))
    counts = audited(tmp_path, tape, [(7, 600), WHOLE[1]], [(7, 600), WHOLE[1]])
    assert (counts[Count.POWERLESS], counts[Count.VANISHED]) == (5, 2)


@pytest.mark.parametrize(
    ("growth", "is_flat"),
    [((0.05, 0, 0), True), ((0.5, 0, 0), False), ((0, 0.1, 0), False), ((0, 0, 0.2), False)],
)
def test_a_leak_shows(growth, is_flat):
    sizes = [Size(*np.add((100, 5, 10), np.multiply(growth, n))) for n in range(100)]
    assert Vitals(sizes).is_flat == is_flat
