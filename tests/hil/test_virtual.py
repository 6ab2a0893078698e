import pytest

from hil.line import LineSettings
from hil.virtual import Bench, StuckError
from tests.rig_support import Console


def cable(**settings):
    bench = Bench()
    return bench, *(Console(bench, end) for end in bench.cable(LineSettings(**settings)))


def test_long_writes_keep_the_line_full_both_ways():
    bench, a, b = cable(baud=115_200, delay=0.75)
    a.type(bytes(115_199) + b"!")
    b.type(bytes(57_599) + b"?")
    a.time_until(b"?")
    assert bench.now == pytest.approx(5.75)
    b.time_until(b"!")
    assert bench.now == pytest.approx(10.75)
    assert a.socket.cable.counters.carried == 172_800


def test_a_long_write_goes_on_beside_busier_terminals():
    bench, a, b = cable()
    ticker = Console(bench, bench.cable()[0])
    ticker.deadline = lambda: bench.now + 0.003
    a.type(bytes(9599) + b"!")
    assert b.time_until(b"!") == pytest.approx(10)


def test_run_says_whether_the_condition_came_true():
    bench, a, b = cable(delay=2)
    a.type(b"x")
    assert not bench.run(lambda: bool(b.arrivals), seconds=1)
    assert bench.now == 1
    assert bench.run(lambda: bool(b.arrivals), seconds=10)
    assert bench.now == pytest.approx(2 + 1 / 960)


def test_a_cut_cable_comes_back():
    _, a, b = cable(cut_after=[1], outage_seconds=3)
    a.type(b"x" * 2000, wait=5)
    a.type(b"again", wait=1)
    assert b.take() == b"x" * 960 + b"again"
    assert b.carrier == [(0, True), (1, False), (4, True)]


def test_a_new_terminal_replaces_the_old():
    bench, a, old = cable()
    new = Console(bench, old.socket)
    a.type(b"one", wait=1)
    bench.unplug(new.socket)
    a.type(b"two", wait=1)
    assert (old.take(), new.take()) == (b"", b"one")


def test_a_finished_terminal_is_drained():
    _, a, b = cable()
    a.finished = True
    a.type(bytes(9600), wait=20)
    assert len(b.take()) == 9600


def test_a_deadline_that_never_advances_raises():
    bench, a, _ = cable()
    a.deadline = lambda: 2.0
    with pytest.raises(StuckError, match=r"at 2\.0+ s the deadline of .*Console"):
        bench.run(seconds=10)
