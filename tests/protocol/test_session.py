import math

import pytest

from protocol import keys, session, wire
from protocol.errors import CallError, RefusedError
from protocol.link import packets
from protocol.link.frames import FLAG, Deframer, alphabet
from protocol.link.packets import Data, Greeting, Kind
from protocol.messages import AskStatus, Message, Status
from protocol.session import AnsweringSession, CallingSession, SessionSettings

KEY = bytes(range(32))
LETTERS = alphabet("8bit")


class Quiet:
    def deadline(self):
        return math.inf


class Asker(Quiet):
    def __init__(self):
        self.requests, self.heard = [Message(1, AskStatus())], []

    @property
    def finished(self):
        return bool(self.heard)

    def handle(self, message, now):
        self.heard.append(message)

    def next_message(self, room, now):
        return self.requests.pop() if self.requests else None


class Teller(Quiet):
    """Would blurt out its secret to anyone, if the session let it."""

    finished = False

    def __init__(self):
        self.replies, self.heard = [Message(1, Status({"secret": 1}))], []

    def handle(self, message, now):
        self.heard.append(message)

    def next_message(self, room, now):
        return self.replies.pop() if self.replies else None


def caller(key=KEY, station="XX.TEST"):
    party = Asker()
    return CallingSession(station, key, party, SessionSettings(), 0), party


def answerer():
    party = Teller()
    known = {"XX.TEST": (KEY, party)}
    return AnsweringSession(known.get, SessionSettings(), 0), party


def talk(a, b, meddle=lambda data: data):
    """Returns all that each end said."""
    said = [b"", b""]
    for step in range(6):
        for side, (one, other) in enumerate([(a, b), (b, a)]):
            data = one.transmit(step / 10)
            said[side] += data
            other.receive(meddle(data), step / 10)
    return said


def rewrite(change):
    """A meddler who gives changed packets correct checksums."""

    def meddle(data):
        output = b""
        for frame in Deframer(LETTERS).feed(data):
            from_answerer = frame.body[0] > 127
            packet = change(packets.unpack(frame.body, from_answerer), from_answerer)
            output += FLAG + LETTERS.spell(packets.pack(packet, from_answerer), 0)
        return output

    return meddle


def test_a_request_is_answered_and_both_ends_finish():
    (a, asker), (b, teller) = caller(), answerer()
    talk(a, b, rewrite(lambda packet, _: packet))
    assert (teller.heard, asker.heard) == (
        [Message(1, AskStatus())],
        [Message(1, Status({"secret": 1}))],
    )
    assert (a.finished, a.failure, b.finished, b.failure) == (True, None, True, None)


def test_a_wrong_key_is_named_and_gets_nothing():
    (a, _), (b, teller) = caller(key=bytes(32)), answerer()
    talk(a, b)
    assert isinstance(a.failure, RefusedError)
    assert "wrong key" in str(a.failure)
    assert teller.replies
    assert not teller.heard


def test_a_caller_who_skips_the_check_still_proves_nothing(monkeypatch):
    monkeypatch.setattr(keys, "proof", lambda key, transcript: b"")
    (a, asker), (b, teller) = caller(key=bytes(32)), answerer()
    talk(a, b)
    assert "authentication" in str(b.failure)
    assert not teller.heard
    assert not asker.heard


def test_another_station_at_the_number_refuses():
    (a, _), (b, _) = caller(station="XX.OTHER"), answerer()
    talk(a, b)
    assert "XX.OTHER was refused" in str(a.failure)


@pytest.mark.parametrize("victim", [0, 1])
def test_a_changed_message_ends_the_call(victim):
    def flip(packet, from_answerer):
        if isinstance(packet, Data) and from_answerer != victim:
            return packet._replace(payload=packet.payload[:2] + b"\x02" + packet.payload[3:])
        return packet

    ends = caller(), answerer()
    talk(ends[0][0], ends[1][0], rewrite(flip))
    assert "authentication" in str(ends[victim][0].failure)
    assert not ends[victim][1].heard


def test_a_recorded_call_cannot_be_replayed_to_either_end():
    from_caller, from_answerer = talk(caller()[0], answerer()[0])
    for (end, party), recording in ((answerer(), from_caller), (caller(), from_answerer)):
        end.transmit(0)
        end.receive(recording, 0)
        assert not end.proven
        assert not party.heard


def test_a_seal_binds_order_and_direction():
    def seal(from_answerer=True):
        return keys.Seal(KEY, b"call", from_answerer=from_answerer)

    sender, receiver = seal(), seal()
    first, second = sender.apply(b"one"), sender.apply(b"two")
    assert receiver.verify(first) == b"one"
    for end, message in ((receiver, first), (seal(), second), (seal(False), first)):
        with pytest.raises(CallError):
            end.verify(message)


def test_an_echoing_line_is_no_peer():
    a, asker = caller()
    while not a.finished:
        now = a.deadline()
        a.receive(a.transmit(now), now)
    assert "no greeting" in str(a.failure)
    assert not asker.heard


def test_a_silent_caller_is_given_up():
    b, _ = answerer()
    b.transmit(b.deadline())
    assert "proved no key" in str(b.failure)
    assert b.deadline() == math.inf


def test_a_later_caller_is_welcomed_in_our_version():
    b, _ = answerer()
    hello = Greeting(Kind.HELLO, wire.dump([session.VERSION + 1, bytes(16), "XX.TEST", "more"]))
    b.receive(LETTERS.spell(packets.pack(hello, False), 0), 0)
    (frame,) = Deframer(LETTERS).feed(b.transmit(0))
    welcome = packets.unpack(frame.body, True)
    assert (welcome.kind, wire.load(welcome.text)[1]) == (Kind.WELCOME, session.VERSION)


def test_a_new_call_replaces_an_abandoned_one():
    b = AnsweringSession(lambda _: (KEY, Teller()), SessionSettings(), 0)
    first, _ = caller()
    for _ in range(2):
        b.receive(first.transmit(0), 0)
        leftovers = b.transmit(0)
        first.receive(leftovers, 0)
    second, asker = caller()
    second.receive(leftovers, 0)
    talk(second, b)
    assert asker.heard
    assert second.failure is None


def test_a_fault_in_the_party_ends_the_call_tidily():
    (a, _), (b, teller) = caller(), answerer()
    teller.handle = lambda message, now: 1 / 0
    talk(a, b)
    assert isinstance(b.failure, ZeroDivisionError)
    assert a.finished
