import struct
from functools import reduce
from operator import xor

import pytest

from protocol.segment import TimingFlag
from tests.digitizer_support import START, Field, decode, make

FORMS = [(1, False), (2, False), (2, True), (3, False), (3, True)]


@pytest.mark.parametrize(("version", "gnss"), FORMS)
@pytest.mark.parametrize("rate", [50, 250])
def test_every_version_is_recognised_and_gives_an_even_series(tmp_path, version, gnss, rate):
    source = {"rate": rate} if version == 1 else {}
    field = Field(tmp_path, "anyshake", source, version=version, gnss=gnss, rate=rate).run(20)
    names = ["EHZ", "EHE", "EHN", "ENZ", "ENE", "ENN"][: 6 if version == 3 else 3]
    assert list(field.runs()) == names
    for number, name in enumerate(names):
        assert field.is_unbroken(name, number)
        assert field.misplaced(name, number) == 0
    assert {segment.rate for segment in field.segments} == {rate}
    assert TimingFlag.CLOCK_LOCKED in field.segments[-1].timing.flags
    assert len(field.channel("EHZ")) <= 22  # about one a second


@pytest.mark.parametrize(("version", "gnss"), FORMS)
def test_a_damaged_frame_costs_only_itself_and_moves_no_other(tmp_path, version, gnss):
    faults = {"damage_rate": 0.005, "garbage_rate": 0.005, "wild_rate": 0.005}
    field = Field(tmp_path, "anyshake", version=version, gnss=gnss, **faults).run(60)
    missing = field.digitizer.taken - len(field.counts("EHZ"))
    assert 0 < missing <= (field.tally.bad_packets + 1) * field.digitizer.packet
    assert field.misplaced("EHZ") == 0


def test_a_frame_laid_out_by_hand(tmp_path):
    # 100 ms at 20 Hz with GNSS; channel 1 has 24 bits, channel 3 has 16, and channel 8 has 32.
    word = 0b00_001_1_10_00_01_00_00_00_00_11_0000000000
    body = struct.pack("<qII", START // 10**6, word, 0)
    body += bytes.fromhex("ffff7f 000080  01fe ffff  00000080 ffffff7f")
    data = b"\x01\xfe" + body + bytes([reduce(xor, body)]) + b"\xef\x10"
    source, tally = make("anyshake", tmp_path, channels=[f"SH{n}" for n in range(1, 9)])
    found = decode(source, [b"\x01\xfe\x00" + data[:9], data[9:]])
    assert {s.stream.channel: (s.start, s.rate, s.samples.tolist()) for s in found} == {
        "SH1": (START, 20, [2**23 - 1, -(2**23)]),
        "SH3": (START, 20, [-511, -1]),
        "SH8": (START, 20, [-(2**31), 2**31 - 1]),
    }
    assert tally.garbage_bytes == 3


def test_channels_beyond_those_named_are_left_out(tmp_path):
    field = Field(tmp_path, "anyshake", {"channels": ["00.EHZ"]}).run(5)
    assert {segment.stream.local_name for segment in field.segments} == {"00.EHZ"}
    assert field.is_unbroken("EHZ")
