import math
from dataclasses import replace
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.line import BATCH, BUFFER, Circuit, Line, LineSettings

DATA = Random(1).randbytes(100_000)
ROUGH = LineSettings(
    bit_error_rate=2e-3, burst_rate=0.01, loss_rate=0.02, insert_rate=0.02, stall_rate=1
)


def drain(line):
    """Every delivery and its time, taken when the line asks."""
    arrivals = []
    while (due := line.deadline()) < math.inf:
        arrivals.append((due, line.read(due)))
    return arrivals


def carry(line, data):
    line.write(data, 0)
    return line.read(1e4)


@pytest.mark.parametrize("baud", [300, 9600, 115_200])
def test_no_byte_is_early_or_much_late_and_the_last_is_on_time(baud):
    line = Line(LineSettings(baud=baud, delay=0.75), now=1e6)
    line.write(DATA[:1000], 1e6)
    line.write(DATA[1000:1777], 1e6)
    arrivals, count = drain(line), 0
    for when, data in arrivals:
        assert when - 1e6 <= 0.75 + (count + 1) * 10 / baud + BATCH + 1e-6
        count += len(data)
        assert when - 1e6 >= 0.75 + count * 10 / baud - 1e-6
    assert b"".join(data for _, data in arrivals) == DATA[:1777]
    times = [when - 1e6 for when, _ in arrivals]
    assert pytest.approx(0.75 + 10_000 / baud, abs=1e-6) in times
    assert times[-1] == pytest.approx(0.75 + 17_770 / baud, abs=1e-6)


def test_idle_time_is_not_saved_up():
    line = Line(LineSettings())
    line.write(bytes(960), 50)
    assert drain(line)[-1][0] == pytest.approx(51)


def test_room_comes_back_as_bytes_leave():
    line = Line(LineSettings(delay=5))
    line.write(bytes(BUFFER), 0)
    assert [line.room(now) for now in (0, 1, 100)] == [0, 960, BUFFER]


def test_bit_errors_come_at_their_rate_on_every_bit():
    line = Line(LineSettings(bit_error_rate=1e-3))
    received = carry(line, bytes(100_000))
    by_bit = [sum(byte >> bit & 1 for byte in received if byte) for bit in range(8)]
    assert sum(by_bit) == line.counters.flipped_bits == pytest.approx(800, abs=100)
    assert min(by_bit) > 60


def test_a_burst_garbles_its_whole_length():
    line = Line(LineSettings(burst_rate=1e-4, burst_length=20))
    runs = [len(run) for run in carry(line, bytes(100_000)).split(b"\0") if run]
    assert runs == [20] * line.counters.bursts
    assert 3 <= len(runs) <= 20


@pytest.mark.parametrize(("setting", "sign"), [("loss_rate", -1), ("insert_rate", 1)])
def test_slips_leave_the_other_bytes_in_order(setting, sign):
    line = Line(LineSettings(**{setting: 0.01}))
    received = carry(line, DATA)
    slips = line.counters.lost + line.counters.inserted
    assert len(received) - len(DATA) == sign * slips
    assert slips == pytest.approx(1000, abs=120)
    shorter, longer = sorted((received, DATA), key=len)
    rest = iter(longer)
    assert all(byte in rest for byte in shorter)


def test_certain_faults():
    assert carry(Line(LineSettings(bit_error_rate=1)), b"\x00\x0f") == b"\xff\xf0"
    assert carry(Line(LineSettings(loss_rate=1)), b"gone") == b""


def test_paths_that_are_not_transparent():
    sent = b"a\x11\x13\x91\xe2"
    assert carry(Line(LineSettings(seven_bit=True)), sent) == b"a\x11\x13\x11b"
    assert carry(Line(LineSettings(xonxoff=True)), sent) == b"a\x91\xe2"
    assert carry(Line(LineSettings(seven_bit=True, xonxoff=True)), sent) == b"ab"


def test_stalls_cost_their_time_and_no_bytes():
    line = Line(LineSettings(stall_rate=0.2, stall_seconds=3))
    line.write(DATA[:96_000], 0)
    arrivals = drain(line)
    assert b"".join(data for _, data in arrivals) == DATA[:96_000]
    assert 8 <= line.counters.stalls <= 35
    assert arrivals[-1][0] == pytest.approx(100 + 3 * line.counters.stalls)


@given(st.lists(st.tuples(st.integers(0, 200), st.floats(0, 0.3))), st.integers(0, 99))
def test_faults_do_not_depend_on_cuts_or_timing(writes, seed):
    whole, pieces = Line(replace(ROUGH, seed=seed)), Line(replace(ROUGH, seed=seed))
    received, sent, now = b"", 0, 0.0
    for size, pause in writes:
        pieces.write(DATA[sent : sent + size], now)
        sent, now = sent + size, now + pause
        received += pieces.read(now)
    received += b"".join(data for _, data in drain(pieces))
    whole.write(DATA[:sent], 0)
    assert received == whole.read(100)
    assert replace(pieces.counters, stalls=0) == replace(whole.counters, stalls=0)


def test_faults_differ_by_direction_call_and_seed():
    circuits = [Circuit(replace(ROUGH, seed=seed), n, 0) for seed in (0, 1) for n in (0, 1)]
    assert len({carry(line, DATA[:500]) for c in circuits for line in c.lines}) == 8


def test_a_cut_spares_only_what_is_on_its_way():
    line = Line(LineSettings(delay=2))
    line.write(DATA[:3000], 0)
    line.cut(1)
    line.write(b"late", 1)
    assert line.read(100) == DATA[:960]


def test_a_cut_with_nothing_on_its_way_leaves_the_line_idle():
    line = Line(LineSettings())
    line.write(DATA[:3000], 0)
    assert line.read(1) == DATA[:960]
    line.cut(1)
    assert (line.read(1), line.deadline()) == (b"", math.inf)


def test_random_cuts_come_at_their_rate():
    lives = [Circuit(LineSettings(cut_rate=0.01), call, 0).fails_at for call in range(400)]
    assert sum(lives) / 400 == pytest.approx(100, rel=0.15)
