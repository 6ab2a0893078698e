import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.exchange import Ending
from hil.line import LineSettings
from hil.virtual import Bench
from tests.rig_support import Console

OK, NO_CARRIER, RING = b"\r\nOK\r\n", b"\r\nNO CARRIER\r\n", b"\r\nRING\r\n"


def pair(line=None, profile="", answering="S0=1", control_lines=True, **options):
    """A bench, the caller at number 100 and the called end at 200."""
    bench = Bench()
    caller = bench.modem("100", profile="E0" + profile, **options)
    called = bench.modem("200", line, profile="E0" + answering)
    return bench, Console(bench, caller, control_lines), Console(bench, called, control_lines)


def connect(caller, called):
    caller.type(b"ATDT 2-00\r")
    caller.time_until(b"CONNECT")
    called.time_until(b"CONNECT")
    caller.take(), called.take()


def online(*args, **options):
    bench, caller, called = pair(*args, **options)
    connect(caller, called)
    return bench, caller, called


def test_a_call_from_dialling_to_the_log():
    bench, caller, called = pair(LineSettings(baud=2400, delay=0.5), training=7)
    assert caller.ask(b"ATDT200\r\n", wait=10) == b"\r\nCONNECT 2400\r\n"
    assert called.take() == RING + b"\r\nCONNECT 2400\r\n"
    caller.type(bytes(range(256)), wait=5)
    assert called.take() == bytes(range(256))
    assert caller.ask(b"+++", wait=2) == OK
    assert caller.ask(b"ATH\r", wait=5) == OK
    assert called.take() == b"+++" + NO_CARRIER
    assert caller.carrier == [(0, False), (7, True), (17, False)]
    assert called.carrier == [(0, False), (7, True), (pytest.approx(17 + 0.5 + 1.4), False)]
    (call,) = bench.calls
    assert (call.caller, call.called, call.reason) == ("100", "200", Ending.CALLER_HUNG_UP)
    assert (call.connected, call.seconds, call.counters.carried) == (7, 10, 259)


@pytest.mark.parametrize(
    ("profile", "answer"),
    [("X0", b"\r\nCONNECT\r\n"), ("V0", b"12\r"), ("V0X0", b"1\r"), ("Q1", b"")],
)
def test_forms_of_connect(profile, answer):
    _, caller, _ = pair(profile=profile)
    assert caller.ask(b"ATD200\r", wait=5) == answer
    assert caller.carrier[-1][1]


def test_the_called_line_applies_or_else_the_callers():
    bench = Bench()
    caller = Console(bench, bench.modem("1", LineSettings(baud=1200)))
    Console(bench, bench.modem("2", LineSettings(baud=300), profile="S0=1"))
    Console(bench, bench.modem("3", profile="S0=1"))
    assert b"CONNECT 300" in caller.ask(b"ATD2\r", wait=5)
    caller.socket.power_cycle(bench.now)
    assert b"CONNECT 1200" in caller.ask(b"ATD3\r", wait=5)


def test_rings_are_counted_and_answered_at_s0():
    _, caller, called = pair(answering="S0=3")
    caller.type(b"ATD200\r", wait=7)
    assert called.ask(b"ATS1?\r") == b"\r\n002\r\n" + OK
    assert caller.time_until(b"CONNECT") == pytest.approx(6)
    assert [when for when, data in called.arrivals if data == RING] == [0, 6, 12]


def test_answering_by_hand():
    _, caller, called = pair(answering="")
    caller.type(b"ATD200\r", wait=20)
    assert called.ask(b"ATA\r", wait=2) == caller.take() == b"\r\nCONNECT 9600\r\n"


def test_answering_nobody_waits_for_s7():
    _, caller, _ = pair(profile="S7=9")
    caller.type(b"ATA\r")
    assert caller.time_until(NO_CARRIER) == 9


@pytest.mark.parametrize(
    ("command", "result", "seconds", "reason"),
    [
        (b"D300", b"BUSY", 1, Ending.BUSY),
        (b"D100", b"BUSY", 1, Ending.BUSY),
        (b"X3S6=4D300", b"BUSY", 5, Ending.BUSY),
        (b"S8=3D3,,00", b"BUSY", 7, Ending.BUSY),
        (b"X2D300", b"NO CARRIER", 50, Ending.BUSY),
        (b"S7=20D400", b"NO ANSWER", 20, Ending.NO_ANSWER),
        (b"D999", b"NO CARRIER", 50, Ending.NO_SUCH_NUMBER),
    ],
)
def test_calls_that_do_not_go_through(command, result, seconds, reason):
    bench, caller, _ = pair()
    bench.exchange.busy.add("3-00")
    bench.exchange.unanswered.add("400")
    caller.type(b"AT" + command + b"\r")
    assert caller.time_until(result) == seconds
    assert [(call.reason, call.seconds) for call in bench.calls] == [(reason, 0)]


@pytest.mark.parametrize(
    ("command", "result", "seconds"),
    [(b"D200", b"NO DIALTONE", 2), (b"X3D200", NO_CARRIER, 52), (b"X3DW200", b"NO DIALTONE", 2)],
)
def test_no_dial_tone(command, result, seconds):
    bench, caller, _ = pair(dial_tone=False)
    caller.type(b"AT" + command + b"\r")
    assert caller.time_until(result) == seconds
    assert not bench.calls


def test_a_modem_in_a_call_is_busy():
    bench, caller, called = online()
    assert b"BUSY" in Console(bench, bench.modem("300")).ask(b"ATD200\r", wait=5)
    caller.type(b"still here", wait=1)
    assert called.take() == b"still here"


def test_a_byte_aborts_dialling_and_the_ringing_stops():
    _, caller, called = pair(answering="")
    caller.type(b"ATD200\r", wait=0.1)
    assert caller.ask(b"\n", wait=1) == b""
    assert caller.ask(b"x", wait=30) == NO_CARRIER
    assert called.take() == RING
    assert called.ask(b"ATS1?\r") == b"\r\n000\r\n" + OK


def test_failed_training_then_success():
    bench, caller, called = pair(failed_trainings=1)
    assert caller.ask(b"ATD200\r", wait=10) == NO_CARRIER
    assert called.take() == RING + NO_CARRIER
    connect(caller, called)
    assert [call.reason for call in bench.calls] == [Ending.TRAINING_FAILED, None]


def test_a_mute_modem_does_nothing_until_its_power_is_cycled():
    bench, caller, called = pair()
    called.socket.mute = True
    assert b"NO ANSWER" in caller.ask(b"ATD200\r", wait=60)
    called.type(b"ATZ\r", wait=5)
    assert not called.arrivals
    called.socket.power_cycle(bench.now)
    connect(caller, called)


def test_calls_are_cut_in_turn_and_no_carrier_lands_in_the_data():
    bench, caller, called = pair(LineSettings(cut_after=[2, 1]), profile="S10=5")
    for seconds in (2, 1):
        connect(caller, called)
        called.type(b"x" * 3000)
        assert caller.time_until(NO_CARRIER) == pytest.approx(seconds + 0.5)
        assert caller.take() == b"x" * 960 * seconds + NO_CARRIER
        bench.run(seconds=5)
        called.take()
    connect(caller, called)
    bench.run(seconds=1000)
    assert [call.reason for call in bench.calls] == [Ending.CARRIER_LOST] * 2 + [None]


@pytest.mark.parametrize(
    ("profile", "script", "escapes"),
    [
        ("", [1.0, b"+++", 1.0], True),
        ("", [1.1, b"+", 0.5, b"+", 0.5, b"+", 1.1], True),
        ("", [1.1, b"x", 0.9, b"+++", 5.0], False),
        ("", [1.1, b"+++", 0.9, b"x", 5.0], False),
        ("", [1.1, b"++++", 5.0], False),
        ("", [1.1, b"++", 1.1, b"+", 5.0], False),
        ("", [1.1, bytes(9600), 2.0, b"+++", 20.0], False),  # the port had not yet drained
        ("S12=10", [0.3, b"+++", 0.3], True),
        ("S2=45", [1.1, b"+++", 1.1], False),
        ("S2=45", [1.1, b"---", 1.1], True),
        ("S2=200", [1.1, b"\xc8" * 3, 1.1], False),
    ],
)
def test_guard_time(profile, script, escapes):
    bench, caller, _ = online(profile=profile)
    for step in script:
        caller.type(step) if isinstance(step, bytes) else bench.run(seconds=step)
    assert caller.take() == OK * escapes


def test_a_modem_that_ignores_the_guard_obeys_its_payload():
    bench, caller, called = online(ignore_guard=True)
    caller.type(b"data+", wait=0.1)
    assert caller.ask(b"++ATH\rmore", wait=5) == OK * 2
    assert called.take() == b"data+" + NO_CARRIER
    assert bench.calls[0].reason is Ending.CALLER_HUNG_UP


def test_going_back_online():
    _, caller, called = online()
    caller.type(b"", wait=2)
    caller.type(b"+++", wait=2)
    called.type(b"missed", wait=1)
    assert caller.take() == OK
    assert caller.ask(b"ATD200\r") == b"\r\nERROR\r\n"
    assert caller.ask(b"ATO\r") == b"\r\nCONNECT 9600\r\n"
    called.type(b"heard", wait=1)
    assert caller.take() == b"heard"


@pytest.mark.parametrize(
    ("mode", "answer", "ends"),
    [("&D0", b"", False), ("&D1", OK, False), ("&D2", NO_CARRIER, True)],
)
def test_dropping_dtr(mode, answer, ends):
    bench, caller, _ = online(profile=mode)
    caller.dtr = False
    assert caller.ask(b"", wait=5) == answer
    assert (bench.calls[0].ended is not None) == ends


def test_d3_also_resets():
    _, caller, _ = pair()
    caller.type(b"AT&D3V0\r")
    caller.dtr = False
    caller.type(b"")
    assert caller.ask(b"AT\r") == OK


def test_no_automatic_answer_while_dtr_is_low():
    bench, caller, called = pair()
    bench.unplug(called.socket)
    assert b"NO ANSWER" in caller.ask(b"ATD200\r", wait=60)


@pytest.mark.parametrize("control_lines", [True, False])
def test_a_restart_ends_the_call_only_through_dtr(control_lines):
    bench, _, called = online(control_lines=control_lines)
    restarted = Console(bench, called.socket, control_lines)
    bench.run(seconds=10)
    assert bench.calls[0].reason is (Ending.CALLED_HUNG_UP if control_lines else None)
    assert bool(restarted.carrier) == control_lines


def test_c0_holds_dcd_high():
    _, caller, _ = online(profile="&C0")
    assert caller.carrier == [(0, True)]


MOVES = [b"ATD200\r", b"ATD100\r", b"ATA\r", b"ATH\r", b"ATO\r", b"+++", bytes(5000), b"", None]
PAUSES = [0, 0.1, 0.5, 1.2, 7]


@given(st.lists(st.tuples(st.booleans(), st.sampled_from(MOVES), st.sampled_from(PAUSES))))
def test_no_order_of_events_wedges_the_exchange(moves):
    line = LineSettings(delay=0.3, stall_rate=0.2, cut_rate=0.05)
    bench, *users = pair(line, profile="S0=2")
    for side, move, pause in moves:
        users[side].dtr = move is not None
        users[side].type(move or b"", pause)
    for user in users:
        bench.unplug(user.socket)
        user.socket.power_cycle(bench.now)
    bench.run(seconds=60)
    assert all(call.reason for call in bench.calls)
    connect(*(Console(bench, user.socket) for user in users))
