import math
from itertools import repeat

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.errors import CallError
from protocol.kermit.channel import KermitSettings
from protocol.kermit.receiver import Receiver
from protocol.kermit.sender import Outgoing
from protocol.kermit.server import Login, Server
from tests.kermit_support import C_KERMIT, packets, wire

GARBLED = b"the line garbled that; try it again"


class Endless:
    """Two files that never end."""

    def files(self, names):
        return [Outgoing(name, repeat(b"abcdefg")) for name in ("one", "two")]

    def directory(self, pattern=""):
        return ["one", "two"]

    status = help = directory


class Client:
    def __init__(self, login=None):
        self.server, self.now = Server(Endless(), KermitSettings(silence=30), 0, login), 0

    def say(self, kind, field=b"", number=0):
        self.server.receive(wire(kind, field, number), self.now)
        return packets(self.server.transmit(self.now))

    def wait(self):
        self.now = self.server.deadline()
        return packets(self.server.transmit(self.now))

    def begin_data(self):
        self.say("R", b"*")
        self.say("Y")
        return self.say("Y", b"Xavier/one", 1)


@pytest.mark.parametrize(("answer", "then"), [(b"X", "F"), (b"Z", "B")])
def test_a_client_cancels_a_file_or_the_batch(answer, then):
    client = Client()
    assert client.begin_data()[0].kind == "D"
    assert client.say("Y", answer, 2) == [("Z", 3, b"D")]
    assert client.say("Y", b"", 3)[0].kind == then
    assert client.server.files_sent == 0


def test_after_an_error_or_a_new_command_the_transfer_is_forgotten():
    client = Client()
    client.begin_data()
    assert client.say("E", b"User cancelled", 2) == []
    client.begin_data()
    assert client.say("G", b"F") == [("Y", 0, b"")]
    assert (client.server.finished, client.server.failure) == (True, None)


@pytest.mark.parametrize("busy", [False, True])
def test_a_silent_client_is_given_up(busy):
    client = Client()
    if busy:
        client.begin_data()
    while not client.server.finished:
        client.wait()
    assert 30 <= client.now < 31
    assert ("nothing got through" if busy else "was silent") in str(client.server.failure)


def test_a_garbled_command_or_a_lost_reply_leaves_no_client_waiting():
    client = Client()
    for parameters, reply in ((b"", ("N", 0, b"")), (C_KERMIT, ("E", 0, GARBLED))):
        client.say("I", parameters)
        client.server.receive(wire("R", b"name").replace(b"m", b"n"), 0)
        assert packets(client.server.transmit(0)) == [reply]
    assert client.say("N") == [("E", 0, GARBLED)]
    refusal = client.say("G", b"E")
    assert client.say("N") == refusal


def test_a_login_admits_and_a_logout_ends_that():
    client = Client(Login("jo", "secret"))
    assert b"log in first" in client.say("R", b"*")[0].field
    assert client.say("G", b'I"jo&secret') == [("Y", 0, b"Logged in.")]
    assert client.say("G", b"D")[0].kind == "S"
    client.say("G", b"I")
    assert b"log in first" in client.say("G", b"D")[0].field


def test_wrong_logins_are_answered_slowly_and_the_third_ends_the_call():
    client = Client(Login("jo", "secret"))
    for guess in (b'I"jo%secre', b'I"Jo&secret', b'I"jo'):
        assert not client.server.finished
        assert client.say("G", guess) == []
        assert client.say("G", b'I"jo&secret') == []
        assert client.wait() == [("E", 0, b"wrong user or password")]
    assert (client.now, str(client.server.failure)) == (3, "3 logins failed")


def test_a_caller_cannot_hold_the_line_without_logging_in():
    client = Client(Login("jo", "secret"))
    for client.now in range(0, 41, 10):
        client.say("I")
    assert "did not log in" in str(client.server.failure)


PACKETS = st.builds(
    wire, st.sampled_from("ISRGOYNFADZBEX"), st.binary(max_size=20), st.integers(0, 3)
)


@given(st.lists(PACKETS | st.binary(max_size=10), max_size=30))
def test_no_sequence_of_packets_is_a_surprise(inputs):
    server, receiver = Client().server, Receiver(KermitSettings())
    for now, data in enumerate(inputs):
        for end in (server, receiver):
            end.receive(data, now)
            end.transmit(now)
            assert end.deadline() > now
            assert isinstance(end.failure, CallError | None)
    assert server.finished or server.deadline() < math.inf
