from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.link.frames import FLAG, MAX_FRAME, PARITIES, Deframer, alphabet

paths = st.sampled_from(["8bit", "xonxoff", "7bit"])
BODIES = [Random(n).randbytes(300) for n in range(5)]


def heard(wire, path="8bit"):
    return [frame.body for frame in Deframer(alphabet(path)).feed(bytes(wire))]


def spelt(parity=4, path="8bit"):
    return [alphabet(path).spell(body, parity) for body in BODIES]


@given(paths, st.sampled_from(PARITIES), st.binary(min_size=1) | st.just(b"+++\r\nNO CARRIER\r\n~"))
def test_no_frame_holds_an_escape_or_a_result_code(path, parity, body):
    wire = alphabet(path).spell(body, parity)
    assert not {byte & 0x7F for byte in wire} & set(b"+\r")
    assert wire.index(FLAG) == len(wire) - 1
    assert heard(wire, path) == [body]


def test_narrow_paths_get_only_what_they_carry():
    assert not set(b"".join(spelt(path="xonxoff"))) & set(b"\x11\x13\x91\x93")
    assert set(b"".join(spelt(path="7bit"))) <= set(range(128)) - set(b"\x11\x13")


def test_parity_bits_and_flow_control_are_ignored():
    wire = bytes(b | (b.bit_count() & 1) << 7 for b in b"".join(spelt(0, "7bit")))
    assert heard(wire[:50] + b"\x93\x11" + wire[50:], "7bit") == BODIES


@given(st.integers(1, 200))
def test_frames_are_found_however_the_bytes_come(step):
    wire, deframer = b"\r\nCONNECT 9600\r\n~" + b"".join(spelt()), Deframer(alphabet("8bit"))
    cuts = range(0, len(wire), step)
    assert [frame.body for at in cuts for frame in deframer.feed(wire[at : at + step])] == BODIES


@pytest.mark.parametrize("at", [0, 100, -2])
def test_a_lost_or_added_byte_costs_one_frame(at):
    for replacement in (b"", b"AB"):
        frames = list(map(bytearray, spelt(0)))
        frames[2][at : at + 1] = replacement
        assert heard(b"".join(frames)) == BODIES[:2] + BODIES[3:]


def test_a_damaged_flag_costs_the_two_frames_it_parts():
    frames = list(map(bytearray, spelt()))
    frames[1][-1] ^= 1
    assert heard(b"".join(frames)) == BODIES[:1] + BODIES[3:]


def test_a_letter_turned_into_a_flag_is_repaired():
    frames = list(map(bytearray, spelt()))
    frames[1][100:101] = FLAG
    assert heard(b"".join(frames)) == BODIES


def test_endless_noise_is_neither_a_frame_nor_kept():
    deframer = Deframer(alphabet("8bit"))
    assert not list(deframer.feed(Random(0).randbytes(100_000) + bytes(10 * MAX_FRAME)))
    assert len(deframer._open) <= MAX_FRAME + 1
    assert [frame.body for frame in deframer.feed(FLAG + spelt()[0])] == BODIES[:1]
