import numpy as np
import pytest

from tests.digitizer_support import Field, decode, instant, make


@pytest.mark.parametrize("ending", [b"\r\n", b"\n", b"\r", b"\n\r"])
def test_any_line_ending_and_no_first_partial_line(tmp_path, ending):
    data = ending.join([b"768", b"32768", b" -12 ", b"+7", b"3.0", b"12"])
    source, tally = make("lines", tmp_path)
    found = decode(source, [data[at : at + 5] for at in range(0, len(data), 5)])
    assert np.concatenate([s.samples for s in found]).tolist() == [32768, -12, 7, 3]
    assert (tally.garbage_bytes, tally.bad_packets) == (3, 0)


def test_what_is_no_count_is_counted_and_skipped(tmp_path):
    source, tally = make("lines", tmp_path)
    found = decode(source, [b"\n1\nNERdaq v2\n1_0\n4294967296\n2\n", b"9" * 5000, b"9\n3\n"])
    assert np.concatenate([s.samples for s in found]).tolist() == [1, 2, 3]
    assert (tally.bad_packets, tally.garbage_bytes) == (3, 22 + 5001)


def test_a_garbled_line_leaves_a_gap_but_a_line_of_chatter_does_not(tmp_path):
    field = Field(tmp_path, "lines", {"rate": 20}, rate=20, damage_rate=0.003, garbage_rate=0.003)
    field.run(300)
    assert 10 < len(field.runs()["SHZ"]) < field.tally.bad_packets - 10
    assert field.misplaced("SHZ") == 0


def test_the_command_is_sent_once_the_device_speaks(tmp_path):
    decoder = make("lines", tmp_path, send="b4")[0].decoder
    replies = []
    for data in (b"", b"1\n", b"2\n"):
        decoder.receive(data, instant(0))
        replies.append(decoder.transmit(instant(0)))
    assert replies == [b"", b"b4", b""]
