import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.errors import CallError, RefusedError
from protocol.mseed import write_mseed
from protocol.seedlink.client import Client, Subscription
from tests.support import T0, noise, segment

HELLO = b"SeedLink v3.1 (2020.075 RingServer) :: SLPROTO:3.1 CAP\r\nSomewhere\r\n"
RECORD = write_mseed(segment(noise(100)))


def converse(subscriptions, replies):
    client = Client(lambda version: subscriptions, 0)
    said = client.transmit(0)
    for reply in replies:
        assert client.receive(reply, 0) == []
        said += client.transmit(0)
    return client, said.decode().split("\r\n")[:-1]


def streaming():
    return converse([Subscription("XX.A")], [HELLO, b"OK\r\n", b"OK\r\n"])[0]


def test_each_command_waits_for_the_reply_to_the_last():
    wanted = [Subscription("XX.A", ("00HH?",), sequence=27), Subscription("YY.B", start=T0)]
    assert converse(wanted, [HELLO[:60]])[1] == ["HELLO"]
    assert converse(wanted, [HELLO, *[b"OK\r\n"] * 5])[1] == [
        *("HELLO", "STATION A XX", "SELECT 00HH?", "DATA 00001B"),
        *("STATION B YY", "TIME 2026,01,01,00,00,00", "END"),
    ]


def test_a_server_that_cannot_go_back_is_asked_for_the_present():
    replies = [HELLO, b"OK\r\n", b"ERROR\r\n", b"OK\r\n"]
    assert converse([Subscription("XX.A", start=T0)], replies)[1][-2:] == ["DATA", "END"]


@pytest.mark.parametrize("reply", [b"HTTP/1.1 400 Bad Request\r\n", b"x" * 2000])
def test_another_service_is_named_as_such(reply):
    with pytest.raises(RefusedError, match="no SeedLink server"):
        converse([Subscription("XX.A")], [reply])


@given(st.integers(1, 1200))
def test_packets_are_found_however_they_are_cut(size):
    data = b"SLFFFFFF" + RECORD + b"SLINFO  " + RECORD + b"SL junk" + b"SL000000" + RECORD
    client = streaming()
    found = [p for at in range(0, len(data), size) for p in client.receive(data[at:][:size], 1)]
    assert found == [(0xFFFFFF, RECORD), (0, RECORD)]
    assert found[1].follows(found[0])
    assert client.garbage == 7


def test_a_quiet_server_is_prodded_and_a_dead_one_given_up():
    client = streaming()
    assert [client.transmit(now) for now in (19, 20, 21)] == [b"", b"INFO ID\r\n", b""]
    client.receive(b"SLINFO  " + RECORD, 22)
    assert client.transmit(70) == b"INFO ID\r\n"
    with pytest.raises(CallError, match="silent for 60 s"):
        client.transmit(client.deadline())


def test_the_end_of_a_transfer_is_noticed():
    with pytest.raises(CallError, match="ended"):
        streaming().receive(b"END", 1)
