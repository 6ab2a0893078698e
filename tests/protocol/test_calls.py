"""Dialling, answering and hanging up, against the rig's modems."""

import logging
import math

import pytest

from hil.exchange import Ending
from hil.line import LineSettings
from hil.virtual import Bench
from protocol.calls import Answerer, Caller
from protocol.errors import RefusedError
from protocol.hayes import dial_string

wiring = pytest.mark.parametrize("control_lines", [True, False], ids=["dtr-dcd", "three-wire"])


class Chat:
    """Says its words at once, and finishes on hearing a full stop."""

    def __init__(self, words):
        self.words, self.heard, self.failure = words, b"", None

    @property
    def finished(self):
        return b"." in self.heard or self.failure is not None

    def receive(self, data, now):
        self.heard += data

    def transmit(self, now):
        words, self.words = self.words, b""
        return words

    def deadline(self):
        return math.inf

    def abort(self, reason):
        self.failure = self.failure or reason


class Office:
    def __init__(self, control_lines=True, line=None, reply=b"yes.", **centre_modem):
        self.bench, self.control_lines, self.answered = Bench(), control_lines, []
        self.centre = self.bench.modem("100", **centre_modem)
        self.station = self.bench.modem("200", line or LineSettings())

        def start(speed, now):
            self.answered.append(Chat(reply))
            return self.answered[-1]

        self.answerer = Answerer(start, lambda: None, direct=False)
        self.bench.plug(self.answerer, self.station, control_lines)

    def dial(self, number="200", init=(), words=b"hello"):
        self.chat = Chat(words)
        self.caller = Caller(lambda speed, now: self.chat, number, init)
        self.bench.plug(self.caller, self.centre, self.control_lines)

    def call(self, *args, **options):
        self.dial(*args, **options)
        assert self.bench.run(lambda: self.caller.finished, 300)
        return self.caller.failure


@wiring
@pytest.mark.parametrize("profile", ["", "E0V0Q1", "&D0&C0", "&D1", "S2=128S12=255"])
def test_calls_connect_and_hang_up_whatever_the_modem_remembers(control_lines, profile):
    office = Office(control_lines, profile=profile)
    for _ in range(2):
        assert office.call() is None
        assert office.chat.heard.strip() == b"yes."
        assert b"hello" in office.answered[-1].heard
        office.bench.run(seconds=3)
    assert [call.reason for call in office.bench.calls] == [Ending.CALLER_HUNG_UP] * 2
    assert max(call.seconds for call in office.bench.calls) < 2.5


def test_busy_can_be_tried_again():
    office = Office()
    failure = office.call("100")
    assert str(failure).startswith("BUSY")
    assert not isinstance(failure, RefusedError)


def test_no_answer():
    office = Office()
    office.bench.unplug(office.station)
    assert str(office.call()).startswith(("NO ANSWER", "NO CARRIER"))
    assert office.bench.calls[0].connected is None


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"dial_tone": False}, "NO DIALTONE"),
        ({"failed_trainings": 1}, "NO CARRIER"),
        ({"mute": True}, "does not answer AT"),
    ],
)
@wiring
def test_failures_are_named(control_lines, fault, words):
    assert words in str(Office(control_lines, **fault).call())


def test_the_users_commands_are_sent_and_checked():
    assert Office(replies={"+CBST=7,0,1": "OK"}).call(init=["AT+CBST=7,0,1"]) is None
    assert "did not accept AT+NONSENSE" in str(Office().call(init=["AT+NONSENSE"]))


@pytest.mark.parametrize("command", ["AT+CPIN=7391", 'at+cpin="7391"'])
def test_a_refused_pin_is_in_neither_the_failure_nor_the_log(command, caplog):
    caplog.set_level(logging.DEBUG, "protocol.hayes")
    failure = str(Office().call(init=[command]))
    assert f"did not accept {command[:7]}" in failure
    assert "7391" not in failure + "".join(caplog.messages)


@wiring
def test_a_cut_ends_both_conversations_and_the_station_answers_again(control_lines):
    office = Office(control_lines, LineSettings(cut_after=[5]), reply=b"wait")
    office.call()
    office.bench.run(seconds=3)
    assert "cut" in str(office.chat.failure)
    assert "cut" in str(office.answered[0].failure)
    office.dial()
    assert office.bench.run(lambda: len(office.answered) == 2, 20)


def test_a_call_left_up_by_a_killed_program_is_ended_first():
    office = Office(control_lines=False, reply=b"wait")
    office.dial()
    office.bench.run(seconds=15)
    office.dial()
    assert office.bench.run(lambda: len(office.answered) == 2, 40)
    assert office.bench.calls[0].reason == Ending.CALLER_HUNG_UP


def test_hanging_up_outlasts_a_full_transmit_queue():
    office = Office(control_lines=False)
    assert office.call(words=bytes(4000)) is None
    assert office.bench.calls[0].reason == Ending.CALLER_HUNG_UP


@wiring
@pytest.mark.parametrize("after", [0.001, 0.5, 2.5, 12])
def test_stopping_at_any_stage_leaves_the_line_free(control_lines, after):
    office = Office(control_lines, reply=b"wait", training=3)
    office.dial()
    office.bench.run(seconds=after)
    office.caller.stop()
    assert office.bench.run(lambda: office.caller.finished, 10)
    office.bench.run(seconds=10)
    assert all(call.ended is not None for call in office.bench.calls)
    assert "interrupted" in str(office.caller.failure or office.chat.failure)


def test_an_answerer_gives_up_on_a_mute_modem_so_that_its_port_is_reopened():
    office = Office()
    office.bench.run(seconds=5)
    assert office.answerer.ready
    office.station.mute = True
    assert office.bench.run(lambda: office.answerer.finished, 330)
    assert "does not answer" in str(office.answerer.failure)
    assert not office.answerer.ready


def test_a_number_cannot_smuggle_in_a_command():
    assert dial_string("+81 (29) 863-7788") == "+81298637788"
    for number in ("555;H", "555\rATZ", "", "home"):
        with pytest.raises(ValueError, match="telephone number"):
            dial_string(number)
