from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.kermit.channel import Channel, KermitSettings
from protocol.kermit.packets import Damaged, Packet, Reader, block_check, pack
from protocol.kermit.parameters import Parameters, agree
from protocol.kermit.prefixing import Prefixing
from protocol.kermit.sender import BINARY, TEXT
from protocol.terminal import SEVEN_BITS
from tests.kermit_support import C_KERMIT, packets, wire

OURS = Parameters.offer(seven_bit=False, check=3, length=1000, window=31)
RUNS = st.lists(st.tuples(st.integers(0, 255), st.sampled_from([1, 1, 2, 3, 11, 94, 200]))).map(
    lambda runs: b"".join(bytes([byte]) * count for byte, count in runs)
)


def negotiated(check=3):
    channel = Channel(KermitSettings())
    theirs = replace(Parameters.parse(C_KERMIT), check=check)
    channel.agree(OURS.answering(theirs), theirs)
    return channel


def test_the_crc_has_the_catalogued_check_value():
    assert block_check(b"123456789", 3) == bytes([32 + 0x2, 32 + 0x06, 32 + 0x09])  # 0x2189


def test_packets_are_spelt_as_c_kermit_spells_them():
    assert wire("I", C_KERMIT) == b"\x019 I" + C_KERMIT + b"5\r"
    assert wire("F", b"a.bin", 1, 3) == b"\x01*!Fa.bin'5X\r"


@given(st.integers(0, 9000), st.integers(0, 63), st.integers(1, 3), st.integers(1, 50))
def test_a_packet_is_found_among_junk_however_it_is_read(length, number, check, step):
    packet = Packet("D", number, b"x" * length)
    data = b"junk\r\n\x01cut short" + pack(packet, check) + b"\rmore"
    reader = Reader()
    reader.check = check
    assert [p for n in range(0, len(data), step) for p in reader.feed(data[n : n + step])] == [
        packet
    ]


@pytest.mark.parametrize("length", [20, 120])
def test_no_flipped_bit_passes_the_crc(length):
    sound = wire("D", b"x" * length, 5, 3)
    for bit in range(8, 8 * len(sound) - 8):
        data = bytearray(sound)
        data[bit // 8] ^= 1 << bit % 8
        assert all(isinstance(packet, Damaged) for packet in packets(bytes(data), 3))


@pytest.mark.parametrize("odd", [0, 1])
def test_parity_is_sensed_and_returned(odd):
    channel = Channel(KermitSettings())
    data = bytes(b | (b.bit_count() + odd) % 2 << 7 for b in wire("I", C_KERMIT))
    assert list(channel.reader.feed(data)) == [Packet("I", 0, C_KERMIT)]
    assert {byte.bit_count() % 2 for byte in channel.spell("Y", 0, b"reply")} == {odd}
    list(channel.reader.feed(wire("I", C_KERMIT)))
    assert not channel.reader.seven_bit


@given(RUNS, st.sampled_from([b"", b"&"]), st.sampled_from([b"", b"~"]), st.integers(5, 500))
def test_prefixing_fits_its_room_and_is_undone(data, eighth, repeat, room):
    prefixing = Prefixing(b"#", eighth, repeat)
    field, taken = prefixing.encode(data, room)
    assert len(field) <= room
    assert taken or not data
    assert prefixing.decode(field) == data[:taken]
    assert all(32 <= byte < 127 for byte in (field if eighth else field.translate(SEVEN_BITS)))
    assert b"++" not in field.translate(SEVEN_BITS)


def test_a_check_that_spells_the_escape_is_avoided():
    channel = negotiated()
    endings = (
        bytes([a, b, c])
        for a in range(48, 123)
        for b in range(48, 123)
        for c in b"0123456789abcdefghijklmnopqrstuv"
    )
    data = next(d for e in endings if b"+++" in wire("D", d := b"x." + e, 7, 3))
    packet, taken = channel.spell_data(7, data, 90)
    assert (b"+++" in packet, taken) == (False, len(data) - 1)

    endings = (f"x.{n}" for n in range(10**6))
    name = next(text for text in endings if b"+++" in wire("F", text.encode(), 1, 3))
    (sent,) = packets(packet := channel.spell_text("F", 1, name), 3)
    assert (b"+++" in packet, channel.read_text(sent)) == (False, name)


@pytest.mark.parametrize("check", [1, 2, 3])
def test_no_fixed_packet_spells_the_escape(check):
    channel = negotiated(check)
    fixed = [(kind, b"") for kind in "YNDZBXE"] + [("Z", b"D"), ("A", BINARY), ("A", TEXT)]
    assert not any(b"+++" in channel.spell(k, n, f) for k, f in fixed for n in range(64))


def test_terms_with_c_kermit_and_with_the_barest_peer():
    terms = agree(OURS, Parameters.parse(C_KERMIT), transparent=True)
    assert (terms.check, terms.window, terms.room, terms.attributes) == (3, 30, 3991, True)
    terms = agree(OURS, Parameters.parse(b""), transparent=True)
    assert (terms.check, terms.window, terms.room, terms.attributes) == (1, 1, 77, False)
    assert terms.ours == Prefixing()


@given(st.binary(max_size=30), st.booleans(), RUNS)
def test_any_parameters_give_terms_that_work(field, seven_bit, data):
    theirs = Parameters.parse(field[:5] + b"#" + field[5:])
    ours = Parameters.offer(seven_bit=seven_bit, check=3, length=94, window=4).answering(theirs)
    terms = agree(ours, theirs, transparent=True)
    spelt, taken = terms.ours.encode(data, terms.room)
    assert terms.theirs.decode(spelt) == data[:taken]
    assert taken or not data
