import io
import json
from datetime import UTC, datetime

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from native._kernels import ffi, lib

from native import win
from native.win import Batch, Form, Indexer, Seen
from native.win_pack import ENTRY, Packer, decode_records
from tests.support import T0, noise, shared_data

NOW = T0 // 10**9
CODES = b"TEST   HHZXX"


def batch_of(samples, rate, seconds, number=1):
    return Batch.encode(win.make_blocks(seconds, number, rate), np.array(samples, np.int32))


def index(data, form=Form.DISK):
    indexer = Indexer(data, len(data))
    indexer.scan(form, 0, len(data))
    return indexer


def read_back(*entries):
    records = np.concatenate(entries)["record"].tobytes()
    return obspy.read(io.BytesIO(records)).merge(-1).sort()


def test_the_arrays_have_the_layout_of_the_structures():
    for dtype, name in ((win.BLOCK, "sd_win_block"), (ENTRY, "sd_pack_entry")):
        assert dtype.itemsize == ffi.sizeof(name)
        assert all(ffi.offsetof(name, field) == place for field, (_, place) in dtype.fields.items())


def test_blocks_are_those_that_wins_own_encoder_writes():
    vectors = json.loads(shared_data("win/derived/channel_block_vectors.json").read_text())
    for vector in vectors:
        samples, block = vector["samples"], bytes.fromhex(vector["hex"])
        assert batch_of(samples, len(samples), 0, 0x1234).data == block, vector["name"]
        assert (
            index(bytes.fromhex("700101000000") + block, Form.OLD).batch.decode().tolist()
            == samples
        )
    assert len(vectors) == 11


@given(
    st.sampled_from([3, 7, 15, 23, 31]),
    st.sampled_from([1, 2, 3, 100, 4095, 4096, 70_001]),
    st.booleans(),
)
def test_every_code_and_rate_survives_framing(bits, rate, absolute):
    samples = np.random.default_rng(rate).integers(-(2**bits), 2**bits, 2 * rate).astype(np.int32)
    made = Batch.encode(win.make_blocks([NOW, NOW + 1], 7, rate), samples, absolute=absolute)
    found = index(b"".join(made.frame(Form.DISK)))
    assert np.array_equal(found.batch.decode(), samples)
    assert (found.faults, absolute or found.batch.blocks["code"].max() < 5) == (0, True)


@given(st.integers(-(2**33), 2**33))
def test_the_calendar_agrees_with_pythons(second):
    date, true = lib.sd_date_of(second), datetime.fromtimestamp(second, UTC).timetuple()
    assert (date.year, date.month, date.day, date.hour, date.minute, date.second) == true[:6]
    assert (date.day_of_year, lib.sd_days_since_1970(*true[:3])) == (true.tm_yday, second // 86_400)


def test_packets_are_full_and_split_no_block():
    made = batch_of(noise(6000), 100, np.repeat([NOW, NOW + 1], 30), np.tile(np.arange(30), 2))
    for form in (Form.PACKET, Form.OLD):
        pieces = made.frame(form, 1469)
        assert np.array_equal(
            np.concatenate([index(p, form).batch.decode() for p in pieces]), noise(6000)
        )
        assert all(size <= 1469 for size in map(len, pieces))
        assert sum(len(piece) < 1469 - 220 for piece in pieces) <= 2


def test_seen_knows_any_time_until_it_has_aged_twice():
    seen, blocks = Seen(), win.make_blocks([0, 0, NOW, NOW, NOW + 64], [1, 1, 1, 2, 1], 100)
    assert seen.admit(blocks).tolist() == [True, False, True, True, True]
    seen.age()
    assert seen.admit(blocks[:3]).tolist() == [False] * 3
    seen.age()
    assert seen.admit(blocks[2:]).tolist() == [False, True, True]
    flood = win.make_blocks(64 * np.arange(600_000), 9, 100)
    assert (seen.admit(flood).all(), seen.admit(flood[-99:]).any()) == (True, False)


@pytest.mark.parametrize("step", [1, 10, 100, 10**4, 10**7, 10**9])
@pytest.mark.parametrize("rate", [1, 3, 100, 5000])
def test_obspy_reads_what_is_packed_and_no_record_crosses_midnight(step, rate):
    packer, count = Packer(1, 5), max(2000 // rate, 4)
    packer.add_channel(CODES, rate)
    samples = (
        np.random.default_rng(0)
        .normal(0, step, rate * count)
        .clip(-(2**31), 2**31 - 1)
        .astype(np.int32)
    )
    seconds = batch_of(samples, rate, NOW - count // 2 + np.arange(count))
    entries = np.concatenate(
        [*(packer.feed(seconds.where([n]), 0)[0] for n in range(count)), packer.flush()]
    )
    (trace,) = read_back(entries)
    assert (trace.id, trace.stats.starttime.ns) == ("XX.TEST..HHZ", T0 - count // 2 * 10**9)
    assert np.array_equal(trace.data, samples)
    assert np.array_equal(entries["start"][1:], entries["end"][:-1])
    assert T0 in entries["start"]
    alone = packer.pack_each(seconds)
    assert {record[:2] for record in alone["record"].tolist()} == {b"\0\1"}
    for records in (entries, alone):
        assert np.array_equal(decode_records(records)[0], samples)
    for entry in entries[:: len(entries) // 4 + 1]:
        assert abs(read_back([entry])[0].stats.starttime.ns - entry["start"]) <= 500
    trace.write(
        theirs := io.BytesIO(), "MSEED", reclen=512, encoding="STEIM2" if step < 10**8 else "INT32"
    )
    assert len(entries) <= 1.04 * len(theirs.getvalue()) / 512 + 2


@pytest.mark.parametrize("step", [1, 5, 10, 30, 100, 400, 10**4, 10**7])
@pytest.mark.parametrize(
    ("encoding", "order", "is_known"),
    [("STEIM2", ">", True), ("INT32", ">", True), ("STEIM2", "<", False), ("STEIM1", ">", False)],
)
def test_obspys_records_decode_exactly_or_not_at_all(step, encoding, order, is_known):
    samples = np.random.default_rng(step).normal(0, step, 5000).astype(np.int32)
    obspy.Trace(samples).write(
        file := io.BytesIO(), "MSEED", reclen=512, encoding=encoding, byteorder=order
    )
    entries = np.zeros(len(file.getvalue()) // 512, ENTRY)
    entries["record"] = np.frombuffer(file.getvalue(), "V512")
    found, lengths = decode_records(entries)
    assert np.array_equal(found, samples[: len(samples) * is_known])
    assert (lengths > 0).tolist() == [is_known] * len(entries)


def test_a_damaged_record_decodes_to_nothing_or_within_its_room():
    packer, random = Packer(1, 0), np.random.default_rng(0)
    packer.add_channel(CODES, 100)
    entries = np.repeat(packer.pack_each(batch_of(noise(100), 100, NOW)), 5000)
    records = entries.view(np.uint8).reshape(5000, -1)[:, -512:]
    places = random.integers(30, 200, 5000)
    records[np.arange(5000), places] ^= np.uint8(1) << random.integers(0, 8, 5000, np.uint8)
    samples, lengths = decode_records(entries)
    assert (set(lengths[places >= 80].tolist()), len(samples)) == ({0, 100}, lengths.sum())


def test_seconds_wait_for_a_missing_one_but_not_for_ever():
    packer, seconds = Packer(1, 5), batch_of(noise(800), 100, NOW + np.arange(8))
    packer.add_channel(CODES, 100)
    entries, taken = [], []
    for now, arriving in (
        (0, [0]),
        (1, [2, 3]),
        (2, [1]),
        (3, [6]),
        (7.9, []),
        (8, []),
        (9, [5, 4, 7]),
    ):
        made, ordered = packer.feed(seconds.where(np.array(arriving, int)), now)
        entries.append(made)
        taken.append((ordered.blocks["second"] - NOW).tolist())
    assert (taken, packer.late) == ([[0], [], [1, 2, 3], [], [], [6], [7]], 2)
    assert np.array_equal(read_back(*entries, packer.drain(9))[0].data, noise(800))
