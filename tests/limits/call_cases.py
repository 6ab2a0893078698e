"""Too much, too deep and too fast, in a call: the link, the modem, Kermit and the TCP port."""

import math
import socket
import threading
from contextlib import ExitStack
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

from centre_agent.dialup.dialogue import Dialogue
from centre_agent.dialup.script import LoggerScript, Step
from protocol import messages, wire
from protocol.calls import Answerer, Caller
from protocol.chunk import MAX_SAMPLES, Chunk
from protocol.errors import CallError, FormatError
from protocol.host import tcp
from protocol.kermit.channel import KermitSettings
from protocol.kermit.receiver import Receiver
from protocol.kermit.sender import Outgoing
from protocol.kermit.server import Login, Server
from protocol.kermit.sharing import SharedLine
from protocol.link import packets, receiver
from protocol.link.frames import FLAG, alphabet
from protocol.link.packets import Data, Greeting, Kind
from protocol.messages import AskClock, Clock, Done, Failure, Fetch, Message
from protocol.session import AnsweringSession, CallingSession, SessionSettings
from protocol.spans import ALL_TIME, SpanSet
from protocol.streams import StreamId
from protocol.token_bucket import TokenBucket, TokenBuckets, caller_of
from station_agent.responder import Responder
from tests import kermit_support
from tests.kermit_support import Sending
from tests.support import segment

KEY, STATION = bytes(32), "XX.TEST"
DESK = SimpleNamespace(clock=lambda: 7, buffer=SimpleNamespace(stocks=[]))
SHELF = SimpleNamespace(help=lambda: ["help"])


class Asker:
    """Asks the time, and hangs up when it has been told."""

    def __init__(self):
        self.finished, self._requests = False, [Message(1, AskClock())]

    def handle(self, message, now):
        self.finished = message.body == Clock(7)

    def next_message(self, room, now):
        return self._requests.pop() if self._requests else None

    def deadline(self):
        return math.inf


def answering(now=0):
    return AnsweringSession(lambda _: (KEY, Responder(DESK)), SessionSettings(), now)


def is_served(station):
    centre = CallingSession(STATION, KEY, asker := Asker(), SessionSettings(), 0)
    for _ in range(5):
        station.receive(centre.transmit(0), 0)
        centre.receive(station.transmit(0), 0)
    return asker.finished


def hello(text):
    return FLAG + alphabet("8bit").spell(packets.pack(Greeting(Kind.HELLO, text), False), 0)


def greeting(number):
    return hello(wire.dump([1, number.to_bytes(16), STATION]))


def nested(depth):
    return b"\x91" * depth + b"\0"


def test_an_allowance_comes_back_with_time_and_its_table_forgets():
    allowance = TokenBucket(3, 60)
    assert [allowance.admits(now) for now in (0, 0, 0, 0, 19, 21, 21)] == [1, 1, 1, 0, 0, 1, 0]
    table = TokenBuckets(1, 60)
    assert [table["first"].admits(0) for _ in range(2)] == [True, False]
    assert all(table[str(number)].admits(0) for number in range(10_000))
    assert table["first"].admits(0)
    assert caller_of("2001:db8::1") == caller_of("2001:db8::2") != caller_of("2001:db8:1::1")
    assert caller_of("::ffff:192.0.2.1") == caller_of("192.0.2.1")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (nested(17), "nested more than 16 deep"),
        (b"\x81\xa1a" * 17 + b"\0", "nested more than 16 deep"),
        (nested(1_000_000), "nested more than 16 deep"),
        (b"\xdd\x00\x0f\x00\x00" * 1000 + bytes(1_000_000), "not msgpack"),  # claims 8 GB
        (wire.dump([6, 1, [1] * 4097]), "more than 4,096 notices"),
        (wire.dump([71, 1, [[1, 1, ""]] * 4097]), "more than 4,096 notices"),
        (wire.dump([67, 1, [[".Z", 1, 1, [], []]] * 4097]), "more than 4,096 streams"),
        (wire.dump([7, 1, "*" * 4097]), "more than 4,096 letters"),
        (wire.dump([1, 1, 0, 1, "*" * 4097, 0, None, [], []]), "more than 4,096 letters"),
        (wire.dump([64, 1, "Z" * 10**6, 1, 1, [0, 1, 0], b""]), "more than 32 letters"),
        (wire.dump([64, 1, ".Z", 100, 1, [0, 2**31, 0], b"\0"]), "samples is out of range"),
        (wire.dump([64, 1, ".Z", 100, 1, [0, 1, 0] * 33, b"\0"]), "runs is out of range"),
    ],
    ids=range(12),
)
def test_a_message_beyond_a_limit_is_refused_by_name(data, words):
    with pytest.raises(FormatError, match=words):
        messages.decode(data, STATION)


def test_messages_at_the_limits_are_taken():
    assert wire.dump(wire.load(nested(16))) == nested(16)
    chunk, rest = Chunk.encode([segment(np.zeros(MAX_SAMPLES + 1, np.int32))])
    _, taken = messages.decode(messages.encode(Message(1, chunk)), STATION)
    assert (len(taken.decode()[0]), len(rest[0])) == (MAX_SAMPLES, 1)


@pytest.mark.parametrize(
    ("reads", "words"),
    [
        ([Random(0).randbytes(1 << 16)] * 100, "196,608 bytes and proved no key"),
        ([bytes(1 << 16)] * 100, "196,608 bytes and proved no key"),
        ([hello(nested(2000))], "nested more than 16 deep"),
        (list(map(greeting, range(100))), "keeps greeting"),
    ],
    ids=["rubbish", "an endless frame", "a deep greeting", "greetings"],
)
def test_a_stranger_is_hung_up_on_and_the_cable_then_serves_the_centre(reads, words):
    calls = []
    line = Answerer(lambda *_: calls.append(answering()) or calls[-1], list, direct=True)
    for data in reads:
        line.receive(data, 0)
        line.transmit(0)
        if calls[0].finished:
            break
    assert words in str(calls[0].failure)
    assert is_served(line)


def test_the_link_holds_neither_an_endless_message_nor_endless_early_ones():
    def feed(pieces):
        end = receiver.Receiver()
        return [message for piece in pieces for message in end.accept(piece, 0)]

    with pytest.raises(CallError, match="more than 1048576 bytes"):
        feed(Data(0, at % 65_536, bytes(2000), False) for at in range(0, 10**9, 2000))
    with pytest.raises(CallError, match="more than 4096 messages out of turn"):
        feed(Data(0, at, b"x", True) for at in range(1, 30_000))
    shortest = [Data(0, at, bytes(15), True) for at in range(0, 32_760, 15)]
    assert len(feed([*shortest[1:], shortest[0]])) == len(shortest)


def test_open_requests_are_limited_in_number_and_in_weight():
    responder = Responder(DESK)
    for number in range(1000):
        responder.handle(Message(number, AskClock()), 0)
    with pytest.raises(CallError, match="more than 1000 requests"):
        responder.handle(Message(1000, AskClock()), 0)
    responder, spans = Responder(DESK), SpanSet((n, n + 1) for n in range(0, 40_000, 2))
    fetch = Fetch(ALL_TIME, held={StreamId.parse(f"{STATION}..HH{c}"): spans for c in "ZNE"})
    for number in range(50):
        responder.handle(Message(number, fetch), 0)
    refused, *served = iter(lambda: responder.next_message(1000, 0), None)
    assert refused == (49, Failure("the open requests list over 1,000,000 items; ask again later"))
    assert served == [(number, Done()) for number in range(49)]
    responder.handle(Message(49, fetch), 0)
    assert responder.next_message(1000, 0) == (49, Done())


def test_a_modem_that_babbles_is_still_heard_when_it_rings():
    line = Answerer(lambda *_: answering(), list, direct=False)
    for _ in range(3):
        line.transmit(0)
        line.receive(b"\r\nOK\r\n", 0)
    for babble in [b"\r\nOK\r\n" * 10_000, *[b"RING " * 13_000] * 20]:
        line.receive(babble, 1)
        assert line.transmit(1) == b""
        assert len(line.input) <= 256
    line.receive(b"\r\nRING\r\n", 2)
    assert line.transmit(2) == b"ATA\r"


def test_a_logger_that_babbles_through_a_pause_fills_no_memory():
    script = LoggerScript([Step(pause=10), Step(expect="$ ", send="go")])
    dialogue, babble = Dialogue(script, STATION, Fetch(ALL_TIME), KermitSettings()), bytes(1 << 16)
    for _ in range(5000):
        dialogue.receive(babble, 0)
        dialogue.transmit(0)
    dialogue.receive(b"$ ", 10)
    assert dialogue.transmit(10) == b"go\r"


def test_kermit_commands_are_limited_in_size_and_rate():
    def say(data, now):
        server.receive(data, now)
        return server.transmit(now)

    server, login = Server(SHELF, KermitSettings(), 0), kermit_support.wire("G", b"I")
    assert say(b"\x01" + b"x" * 10**6 + b"\r", 0) == b""
    assert b"longer than 1000 bytes" in say(kermit_support.wire("R", b"x" * 1001), 0)
    assert all(b"No login is needed" in say(login, 10 + n / 50) for n in range(1500))
    assert b"more than 1000 commands in 10 s" in say(login * 5000, 50)
    assert server.finished


def test_a_kermit_receiver_stops_at_its_limits_and_keeps_the_whole_files():
    def transfer(files, **limits):
        sending, end = Sending(files, KermitSettings()), Receiver(KermitSettings(), **limits)
        for step in range(5000):
            end.receive(sending.transmit(step / 100), step / 100)
            sending.receive(end.transmit(step / 100), step / 100)
            if end.finished:
                break
        return len(end.files), str(end.failure)

    files = [Outgoing("small", [b"x"]), Outgoing("endless", iter(lambda: bytes(4096), None))]
    assert transfer(files, most_bytes=100_000) == (1, "the files pass 100,000 bytes; ask for less")
    many = (Outgoing("empty", []) for _ in range(2000))
    assert transfer(many) == (1000, "the sender has more than 1000 files")


def shared_line():
    def server(now):
        return Server(SHELF, KermitSettings(), now, Login("user", "secret"))

    return SharedLine(server, answering, lambda call: None, 0)


def test_changing_protocols_does_not_give_endless_tries_at_the_password():
    line, guess = shared_line(), kermit_support.wire("G", b"I$user%wrong")
    for number in range(20):
        for data in (kermit_support.wire("I"), guess, greeting(number)):
            line.receive(data, 0)
            line.transmit(0)
    assert "changed hands over 20 times" in str(line.speaker.failure)
    assert is_served(shared_line())


def test_a_shared_line_takes_only_so_much_from_a_stranger():
    line = shared_line()
    for _ in range(31):
        assert not line.finished
        line.receive(bytes(1 << 16), 0)
        line.transmit(0)
    assert "bytes and was not admitted" in str(line.speaker.failure)


@pytest.fixture
def door(monkeypatch):
    """A listener for four calls, whose clock moves only when it is set."""

    def connect(source="127.0.0.1"):
        return stack.enter_context(socket.create_connection(listener.address, 20, (source, 0)))

    def serves(source):
        asker = Asker()
        call = Caller(
            lambda _, now: CallingSession(STATION, KEY, asker, SessionSettings(), now), None
        )
        tcp.Connection(connect(source), listener.address).hold(call)
        return asker.finished

    def settle():
        for thread in list(listener._calls):
            thread.join(20)

    door = SimpleNamespace(now=0, connect=connect, serves=serves, settle=settle)
    monkeypatch.setattr(tcp, "time", SimpleNamespace(monotonic=lambda: door.now))
    monkeypatch.setattr(tcp, "_TICK", 0.02)
    with ExitStack() as stack:
        address, stopped = tcp.Address("127.0.0.1", 0), threading.Event()
        listener = tcp.Listener(address, 4, lambda: (lambda _, now: answering(now), list))
        (thread := threading.Thread(target=listener.run, args=[stopped])).start()
        stack.callback(thread.join)
        stack.callback(stopped.set)
        yield door


def test_one_address_cannot_fill_the_port_with_silent_calls(door, caplog):
    *_, third = (door.connect("127.0.0.2") for _ in range(3))
    assert third.recv(1) == b""
    assert "2 of its calls have yet to prove a key" in caplog.text
    assert door.serves("127.0.0.1")


def test_only_calls_that_prove_no_key_count_against_an_address(door, caplog):
    for _ in range(35):
        assert door.serves("127.0.0.2")
        door.settle()
    for _ in range(30):
        with door.connect("127.0.0.2") as stranger:
            stranger.sendall(greeting(0))
            assert stranger.recv(1)
        door.settle()
    assert not any(door.serves("127.0.0.2") for _ in range(3))
    assert caplog.text.count("30 of its calls in a minute proved no key") == 1
    assert door.serves("127.0.0.1")
    door.now = 60
    assert door.serves("127.0.0.2")
