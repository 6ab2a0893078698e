import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.virtual import Bench
from tests.rig_support import Console

OK, ERROR = b"\r\nOK\r\n", b"\r\nERROR\r\n"


def console(**options):
    bench = Bench()
    return Console(bench, bench.modem("1", **options))


@pytest.mark.parametrize(
    ("typed", "answer"),
    [
        (b"AT\r", OK),
        (b"at s7 = 030 s7?\r", b"\r\n030\r\n" + OK),
        (b"noise\r\nAAT\r", OK),
        (b"\xc1\xd4\x8d", OK),
        (b"A/", OK),
        (b"ATS7?\rA/", (b"\r\n050\r\n" + OK) * 2),
        (b"ATV0\rATS2?\rATJ\r", b"0\r043\r\n0\r4\r"),
        (b"ATQ1\rATJ\rATS0?\r", b"\r\n000\r\n"),
        (b"ATJ\x08I\r", b"\r\nSeisdial emulated modem\r\n" + OK),
        (b"ATS5=35\rATJ#\r", OK * 2),
        (b"ATS3=33S4=63\rAT!", b"!?OK!?" * 2),
        (b"AT&C1&D2&K3L1M0\\N3%C0\r", OK),
        (b"ATS0=2JS0=3\rATS0?\r", ERROR + b"\r\n002\r\n" + OK),
        (b"ATS0=2\rATZS0=3\rATS0?\r", OK * 2 + b"\r\n000\r\n" + OK),
        (b"ATS0=2&W\rATS0=3\rATZ\rATS0?\r", OK * 3 + b"\r\n002\r\n" + OK),
        (b"AT&F\rAT\r", OK + b"AT\r" + OK),
        (b"AT+CSQ;+cbst=7,0,1\r", b"\r\n+CSQ: 20,0\r\n" + OK),
    ],
)
def test_dialogue(typed, answer):
    replies = {"+CSQ": "+CSQ: 20,0", "+CBST=7,0,1": ""}
    assert console(profile="E0", replies=replies).ask(typed) == answer


@pytest.mark.parametrize(
    "command", [b"X5", b"S0=256", b"S99?", b"S0", b"O", b"+CREG?", b"D1;", b"E0" * 200]
)
def test_mistakes(command):
    assert console(profile="E0").ask(b"AT" + command + b"\r") == ERROR


def test_the_command_that_ends_echo_is_echoed():
    assert console().ask(b"ATE0\rAT\r") == b"ATE0\r" + OK + OK


@given(st.lists(st.binary(max_size=5) | st.sampled_from([b"AT", b"\r", *b"D1 A H1 S3= ?".split()])))
def test_a_power_cycle_recovers_from_any_input(pieces):
    user = console()
    user.type(b"".join(pieces), wait=0.5)
    user.socket.power_cycle(user.bench.now)
    assert user.ask(b"AT\r", wait=60) == b"AT\r" + OK
