import json
import shutil
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.clients.filesystem.sds import Client

from centre_agent.home import Home
from protocol.mseed import write_mseed
from protocol.streams import StreamId
from protocol.times import SECOND
from tests.support import T0, noise, segment, shared_data

ASHIO = ("--start", "1999-11-08", "--end", "1999-11-09")
SENSOR = "3 20 240 m/s 1 0.7 0 1e-6 36 139 0"


@pytest.fixture
def ashio():
    return shared_data("win/ashio1999/991109.064607")


def names(centre, home="home"):
    return {
        line.split()[0]: line.split()[3] for line in centre("channels", home=home).splitlines()[1:]
    }


def table(centre, *lines, options=()):
    Path("table").write_text("".join(f"{line} {SENSOR}\n" for line in lines))
    return centre("import", "table", *options)


def test_a_real_file_finds_its_table_and_says_which_zone_it_took(centre, ashio):
    said = centre("import", ashio)
    assert "18 streams, 96,720 new samples; times taken as JST; names from 991109.064607.ch" in said
    assert "0 new samples, 96,720 already held" in centre("import", ashio)
    assert [names(centre)[n] for n in ("0200", "0202", "0209")] == [
        "XX.ASO..EHZ",
        "XX.ASO..EHE",
        "XX.GNZ.W.BHZ",
    ]
    start = obspy.UTCDateTime("1999-11-08T21:45:47")
    (trace,) = Client("home/archive").get_waveforms("XX", "ASO", "", "EHZ", start - 9, start + 99)
    assert trace.stats.starttime == start
    assert np.array_equal(trace.data, obspy.read(ashio, "WIN").select(channel="0200")[0].data)
    assert "times taken as UTC" in centre("import", ashio, "--timezone", "UTC", home="other")


def test_the_response_gives_the_analysts_amplitude(centre, ashio):
    centre("import", ashio)
    picks = [line.split() for line in ashio.with_name("991109.064606.854").read_text().splitlines()]
    amplitudes = {
        words[1].upper(): float(words[-1])
        for words in picks
        if words[0] == "#p" and words[2:3] == ["3"]
    }
    assert len(amplitudes) == 4
    with Home(Path("home")) as home:
        for number, amplitude in amplitudes.items():
            stream = StreamId.parse(names(centre)[number])
            (part,) = home.archive.read(stream, home.archive.index.extents()[stream])
            response = home.inventory.response(stream, part.start)
            corner, flat = abs(response.get_evalresp_response_for_frequencies([1.0, 30.0], "VEL"))
            assert abs(part.samples - part.samples.mean()).max() / flat == pytest.approx(
                amplitude, rel=0.02
            )
            assert corner / flat == pytest.approx(1 / 1.4, rel=1e-3)


def test_export_gives_the_same_file_and_table_back(centre, ashio):
    centre("import", ashio)
    assert "times are written in JST" in centre("export", *ASHIO, "--format", "win", "-o", "out")
    ours, theirs = (obspy.read(path, "WIN").sort() for path in ("out", ashio))
    assert ours == theirs
    centre("import", "out", home="other")
    assert names(centre, "other") == names(centre)
    original = ashio.with_name("991109.064607.ch").read_text("euc-jp").splitlines()
    assert original[0] in Path("out.ch").read_text("euc-jp").splitlines()


def test_channels_that_no_table_has_are_kept_and_reported(centre, ashio):
    shutil.copy(ashio, "bare")
    Path("one.ch").write_text(f"0200 1 0 ASO U {SENSOR}\n")
    said = centre("import", "bare", "--channel-table", "one.ch")
    assert "96,720 new samples" in said
    assert "no channel table has 17 channels (0201 0202" in said
    assert "XX.W0209..BYX" in centre("coverage")
    centre("export", *ASHIO, "-o", "out.win")
    assert obspy.read("out.win").sort() == obspy.read(ashio).sort()


def test_wrong_files_are_named_and_harm_no_other(centre, ashio):
    Path("cut").write_bytes(ashio.read_bytes()[:30_000])
    others = [ashio.with_name("991109.064606.854"), shared_data("win/derived/991109.064607.mon")]
    said = centre("import", *others, "cut", ashio, status=1)
    assert all(
        words in said for words in ("pick file", "MON file", "cut off or damaged", "96,720 new")
    )


def test_a_whole_folder_leaves_the_master_table_as_it_is(centre):
    table(centre, "0001 1 0 ASO U")
    Path("in").write_bytes(write_mseed(segment(noise(1000), stream="XX.ASO..EHZ")))
    centre("import", "in")
    Path("trg").mkdir()
    centre("export", "--start", "2026-01-01", "--end", "2026-01-02", "-o", "trg/old.win")
    Path("trg/old.win.ch").write_text(f"0001 1 0 ASO U {SENSOR.replace('240', '480')}\n")
    Path("trg/LATEST").write_text("old.win\n")
    (line,) = centre("import", *sorted(Path("trg").iterdir())).splitlines()
    assert "names from old.win.ch" in line
    assert " 240 " in centre("channels", "--table")
    assert "inventory updated" in centre("import", "trg/old.win.ch")
    assert " 480 " in centre("channels", "--table")


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("pmon.prm", "3 /* (10) stations to trigger */\n", "set [trigger]"),
        ("nxtzones.tbl", "ASO ASO\n", "not needed"),
    ],
)
def test_wins_parameter_files_are_told_what_replaces_them(centre, name, text, words):
    table(centre, "0001 1 0 ASO U")
    Path(name).write_text(text)
    assert words in centre("import", name, status=1)


def test_names_follow_the_rule_never_collide_and_last(centre):
    lines = {
        "0001 1 0 N.ATKH U": "N.ATKH..EHZ",
        "0002 1 0 N.ATKH wU": "N.ATKH.W.EHZ",
        "0003 1 0 N.ATKH WU": "N.ATKH.01.EHZ",
        "0004 1 0 N.ATKH U": "N.ATKH.02.EHZ",
        "0005 1 0 E.ATKH EW": "E.ATKH..EHE",
        "0006 1 0 ATKH X": "XX.ATKH..EH1",
        "0007 1 0 atkh X": "XX.ATKH1..EH1",
        "0008 1 0 LONGNAME1 T1": "XX.LONG1.T1.EHX",
        "0009 1 0 LONGNAME2 00BHZ": "XX.LONG2.00.BHZ",
    }
    table(centre, *lines)
    assert list(names(centre).values()) == list(lines.values())
    assert "nothing new" in table(centre, *reversed(lines))
    assert [
        " ".join(line.split()[:5]) for line in centre("channels", "--table").splitlines()
    ] == list(lines)


def test_names_can_be_overridden(centre):
    table(centre, "0001 1 0 N.ATKH U", "0002 1 0 N.ATKH N", "0003 1 0 GNZ wU", "0004 1 0 GNZ U")
    names_ = '"N.ATKH" = "bo.atk", "GNZ wU" = "XX.GNZ.10.BHZ", "0002" = "YY.A..SHN"'
    Path("home/centre.toml").write_text(f"win.names = {{{names_}}}")
    centre("import", "table")
    assert list(names(centre).values()) == [
        "BO.ATK..EHZ",
        "YY.A..SHN",
        "XX.GNZ.10.BHZ",
        "XX.GNZ..EHZ",
    ]
    Path("home/centre.toml").write_text('win.names = {"GNZ wU" = "XX.GNZ..EHZ"}')
    assert "0004 has it" in centre("import", "table", status=2)


def test_a_changed_gain_can_hold_from_a_date(centre):
    table(centre, "0001 1 0 A U")
    Path("later").write_text(f"0001 1 0 A U {SENSOR.replace('240', '480')}")
    centre("import", "later", "--since", "2026-01-01")
    with Home(Path("home")) as home:
        gains = [
            home.inventory.channel(StreamId.parse("XX.A..EHZ"), T0 + n).sensor.counts_per_unit
            for n in (-1, 0)
        ]
    assert gains == pytest.approx([240e6, 480e6])


def test_other_streams_get_lasting_numbers_and_what_win_cannot_hold_is_said(centre):
    parts = [
        segment(noise(1050), T0 - SECOND // 4 + 3_000_000, stream="BK.CMB.00.HHZ"),
        segment(noise(500), T0 + 20 * SECOND, stream="BK.CMB.00.HHZ"),
        segment(noise(10), rate="1/10", stream="BK.CMB..VHZ"),
    ]
    Path("in").write_bytes(b"".join(map(write_mseed, parts)))
    centre("import", "in")
    window = ("--start", "2025-12-31", "--end", "2026-01-02")
    for _ in range(2):
        said = centre("export", *window, "-o", "out.win", "--timezone", "UTC")
        assert all(
            words in said
            for words in ("0.1 Hz is not a whole", "50 samples are left out", "0.003000 s")
        )
        assert Path("out.win.ch").read_text().startswith("E000 1 0 BK.CMB 00HHZ")
    centre("import", "out.win", "--timezone", "UTC", home="other")
    (gap,) = json.loads(centre("coverage", "--gaps", "--json", home="other"))
    assert (gap["stream"], gap["start"], gap["seconds"]) == (
        "BK.CMB.00.HHZ",
        "2026-01-01T00:00:10Z",
        10,
    )
    assert "none of it" in centre("export", *window, "--streams", "*VHZ", "-o", "x.win", status=1)
