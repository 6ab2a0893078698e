import hashlib
import json
from datetime import UTC
from pathlib import Path

import numpy as np
import obspy
import pytest

from centre_agent.earth.zones import zone
from centre_agent.formats.channel_table import (
    is_channel_table,
    read_channel_table,
    write_channel_table,
)
from centre_agent.formats.win import LocalClock, WinReader, win_form
from hil.win import WinNetwork
from native.win import Form
from protocol.errors import FormatError
from protocol.times import SECOND, format_time, parse_time
from tests.support import T0, noise, shared_data

OBSPY = Path(obspy.__file__).parent / "io"
NETWORK, NOW = WinNetwork(noise(9973), 3), T0 // SECOND
SECONDS = [NETWORK.second(NOW + n).frame(Form.DISK)[0] for n in range(4)]
LINE = "0200 1 0 ASO U 3 20 240 m/s 1 0.7 -10 9.54e-6 36.64934 139.45970 720 0 0 足尾 表 能"


def read(data, place="JST"):
    reader = WinReader(data, LocalClock(zone(place)))
    return [trace for piece in reader.pieces() for trace in piece], reader.problems


def held(traces):
    """Each trace's number and seconds, once its samples are found to be true."""
    for t in traces:
        assert np.array_equal(
            t.samples, NETWORK.samples(t.number, t.start // SECOND, len(t.samples) // 100)
        )
    return [(t.number, t.start // SECOND - NOW, len(t.samples) // 100) for t in traces]


def test_real_files_read_as_wins_own_decoder_reads_them():
    expected = json.loads(shared_data("win/expected_waveforms.json").read_text())
    for name, facts in expected.items():
        path = (
            OBSPY / "win/tests/data" / name[6:]
            if name.startswith("obspy/")
            else shared_data(f"win/{name}")
        )
        traces, problems = read(path.read_bytes(), "UTC")
        assert (len(traces), problems) == (len(facts["channels"]), [])
        for trace in traces:
            known = facts["channels"][f"{trace.number:04x}"]
            assert (
                hashlib.sha256(trace.samples.astype("<i4")).hexdigest() == known["sha256_int32le"]
            )
            assert (trace.rate, len(trace.samples)) == (known["rate"], known["n"])
            assert obspy.UTCDateTime(ns=trace.start).strftime("%y%m%d%H%M%S") == facts["first"]
    assert len(expected) == 6


def test_1999_is_1999_and_the_zone_is_applied():
    traces, _ = read(shared_data("win/ashio1999/991109.064607").read_bytes())
    assert {format_time(trace.start) for trace in traces} == {"1999-11-08T21:45:47Z"}
    assert sorted({trace.rate for trace in traces}) == [20, 100]
    assert read(SECONDS[0], "Europe/Berlin")[0][0].start == parse_time("2026-01-01T08:00")


def test_missing_seconds_stay_gaps_whatever_the_order():
    assert held(read(SECONDS[3] + SECONDS[0] + SECONDS[1])[0])[:2] == [(0, 0, 2), (0, 3, 1)]


def test_a_leap_second_is_kept_beside_the_next():
    stamps = ("161231235959", "161231235960", "170101000000")
    data = b"".join(
        second[:4] + bytes.fromhex(s) + second[10:]
        for s, second in zip(stamps, SECONDS, strict=False)
    )
    traces = [trace for trace in read(data, "UTC")[0] if trace.number == 0]
    assert [(format_time(t.start)[11:], len(t.samples), t.is_leap) for t in traces] == [
        ("23:59:59Z", 200, False),
        ("00:00:00Z", 100, True),
    ]
    (batch,) = WinReader(data, LocalClock(UTC)).batches()
    assert batch.in_order().frame(Form.DISK) == [data]


def test_win32_also_when_files_are_simply_joined():
    def hinet(second):
        data, blocks = NETWORK.second(NOW + second)
        body = b"".join(b"\1\1" + data[b["offset"] :][: b["length"]] for b in blocks)
        return bytes.fromhex(f"00000000 2026010109000{second}00 0000000a {len(body):08x}") + body

    assert win_form(hinet(0)) is Form.HINET
    traces, problems = read(hinet(0) + hinet(1))
    assert (held(traces), problems, traces[0].prefix) == ([(n, 0, 2) for n in range(3)], [], 0x0101)


def test_a_truncated_file_keeps_its_whole_blocks():
    traces, (problem,) = read(SECONDS[0] + SECONDS[1][:-50])
    assert (held(traces), f"from byte {len(SECONDS[0])}" in problem) == (
        [(0, 0, 2), (1, 0, 2), (2, 0, 1)],
        True,
    )
    with pytest.raises(FormatError, match="no whole second"):
        read(SECONDS[0][:-50])


@pytest.mark.parametrize("code", [0, 1, 3, 6])
def test_a_wrong_size_code_makes_no_wrong_sample_and_no_new_channel(code):
    damaged = bytearray(SECONDS[1])
    damaged[10 + 206 + 2] = code << 4
    traces, problems = read(SECONDS[0] + damaged + SECONDS[2])
    assert (held(traces)[:3], len(problems)) == ([(0, 0, 3), (1, 0, 1), (1, 2, 1)], 1)


def test_reading_goes_on_after_a_torn_second_or_junk():
    for middle in (SECONDS[1][:300], bytes(999), np.random.default_rng(0).bytes(9999)):
        assert held(read(SECONDS[0] + middle + SECONDS[3])[0])[-2:] == [(2, 0, 1), (2, 3, 1)]


def test_other_files_are_not_taken_for_win():
    with pytest.raises(FormatError, match="MON"):
        read(shared_data("win/derived/991109.064607.mon").read_bytes())
    others = [
        p
        for kind in ("mseed", "sac", "gcf", "stationxml")
        for p in (OBSPY / kind).glob("tests/data/*")
        if p.is_file()
    ]
    assert [
        p.name
        for p in others
        if win_form(p.read_bytes()) is not None or is_channel_table(p.read_bytes())
    ] == []


@pytest.mark.parametrize("encoding", ["euc_jp", "shift_jis", "utf-8", "utf-16"])
def test_a_table_in_any_encoding_with_short_and_fused_lines(encoding):
    lines = [
        "# 観測点",
        LINE,
        "",
        "02 1 1 0 ASO N 3 20 240 m/s 1 0.70-10 9.54e-6",
        "020a\t1 0 ASO wU",
    ]
    data = "\r\n".join(lines).encode(encoding)
    table = read_channel_table(data)
    first, fused, short = table.rows
    assert (is_channel_table(data), table.problems) == (True, [])
    assert first.sensor.counts_per_unit == pytest.approx(240 * 10**-0.5 / 9.54e-6)
    assert (fused.number, fused.sensor, fused.place) == (0x201, first.sensor, first.place)
    assert (short.number, short.sensor, short.place.elevation) == (0x20A, None, 720)
    assert write_channel_table([first], "euc-jp") == f"{LINE}\n".encode("euc-jp")


def test_bad_lines_cost_only_themselves():
    lines = [
        LINE,
        LINE.replace("ASO", "GNZ"),
        "zzzz 1 0 A U",
        LINE.replace("0200", "0300").replace("240", "2A0"),
    ]
    table = read_channel_table(
        "\n".join([*lines, LINE.replace("0200", "0400").replace("0.7", "0")]).encode()
    )
    assert [row.number for row in table.rows] == [0x200, 0x400]
    assert ([problem[:6] for problem in table.problems], len(table.notes)) == (
        ["line 2", "line 3", "line 4"],
        1,
    )
