"""`import` of waveforms: other makers' formats, their names, and the options."""

import io
import os
import pickle
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace

from centre_agent.formats import obspy_readers, win
from centre_agent.formats.metadata import Position
from centre_agent.home import Home
from protocol.mseed import write_mseed
from protocol.spans import ALL_TIME
from protocol.streams import StreamId
from protocol.times import parse_time
from tests.import_support import (
    PICKS,
    WIN,
    WIN_TABLE,
    held,
    save,
    tarred,
    zipped,
)
from tests.input_samples import IMPORTED
from tests.support import T0, noise, segment

pytestmark = pytest.mark.filterwarnings("ignore")

START = parse_time("2020-05-06T07:08:00")
COUNTS = noise(203)
TABLE = "0200 1 0 {} U 1 16 200 m/s 1 0.7 0 1e-6 36.6 139.4 720\n"


def sac(station, component, samples=COUNTS, ascii=False, **header):
    """It begins at 16:08 on its own clock."""
    time = {"nzyear": 2020, "nzjday": 127, "nzhour": 16, "nzmin": 8, "nzsec": 0, "nzmsec": 0}
    header |= time | {"kstnm": station, "kcmpnm": component, "delta": 0.01, "b": 0}
    SACTrace(data=np.float32(samples), **header).write(file := io.BytesIO(), ascii=ascii)
    return file.getvalue()


def knet(station="AKT013", direction="U-D", height=34, scale="3920(gal)/6182761", count=200):
    header = f"""Origin Time       2020/05/06 16:08:00
Lat.              38.920
Long.             140.630
Depth. (km)       7
Mag.              5.9
Station Code      {station}
Station Lat.      39.6069
Station Long.     140.3213
Station Height(m) {height}
Record Time       2020/05/06 16:08:15
Sampling Freq(Hz) 100Hz
Duration Time(s)  2
Dir.              {direction}
Scale Factor      {scale}
Max. Acc. (gal)   4.383
Last Correction   2020/05/06 16:08:00
Memo.
"""
    rows = (COUNTS[first : first + 8] for first in range(0, count, 8))
    return header + "".join(" ".join(f"{n:8}" for n in row) + "\n" for row in rows)


def written(form, name="given", rate=100, options=None, **codes):
    header = {"station": "ABC", "channel": "HHZ", "starttime": START / 1e9, "sampling_rate": rate}
    trace = obspy.Trace(COUNTS[:200].copy(), header | codes)
    if form in ("SEGY", "SU"):
        trace.data = np.float32(trace.data)
    trace.write(name, form, **(options or {}))


def wfdisc(folder, name):
    times = f"{START / 1e9:17.5f} {1:8} {1:8} {2020127:8} {START / 1e9 + 1.99:17.5f}"
    line = f"{'ABC':6} {'HHZ':8} {times} {200:8} {100:11.7f} {1:16.6f} {1:16.6f} {'-':6} o s4 -"
    return f"{line} {folder:64} {name:32} {12:10} {-1:8} {'-':17}\n"


def starts():
    with Home(Path("home")) as home:
        return {str(s): home.archive.read(s, ALL_TIME)[0].start for s in home.archive.streams()}


def channel(stream):
    with Home(Path("home")) as home:
        return home.inventory.channel(StreamId.parse(stream), START + 10**9)


def test_knet_keeps_counts_and_gives_a_response(centre):
    save({"a": knet(scale="7845.5(gal)/8223790").replace("\n", "\r\n")})
    assert "named AKT013 UD as BO.AKT13..HNZ" in centre("import", "a", "--timezone", "Asia/Tokyo")
    assert held() == {"BO.AKT13..HNZ": COUNTS[:200].tolist()}
    assert starts() == {"BO.AKT13..HNZ": START}
    found = channel("BO.AKT13..HNZ")
    assert (found.position, found.depth, found.dip) == (Position(39.6069, 140.3213, 34), 0, -90)
    assert found.sensor.unit == "M/S**2"
    assert found.sensor.counts_per_unit == pytest.approx(8223790 / 78.455)


def test_kiknets_sensors_and_nieds_stations_stay_apart(centre):
    kik = {f"AKTH13.{c}": knet("AKTH13", n, h) for c, n, h in (("NS1", 1, -66), ("NS2", 4, 34))}
    others = {name: knet(name) for name in ("AKT013", "AKT003", "AKTH03", "KNG201", "KNG021")}
    save({"a": tarred(kik | others)})
    centre("import", "a")
    codes = "AKT03..HNZ AKT13..HNZ AKTH3..HNZ AKTI3.01.HNN AKTI3.02.HNN KNG21..HNZ KNGR1..HNZ"
    assert list(held()) == [f"BO.{code}" for code in codes.split()]
    down, up = channel("BO.AKTI3.01.HNN"), channel("BO.AKTI3.02.HNN")
    assert (down.position.elevation, down.depth, down.azimuth) == (-66, 100, 0)
    assert (up.position.elevation, up.depth) == (34, 0)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (knet(count=160), [], "cut short, at 160 of 200"),
        (knet(scale="0(gal)/1"), [], "Scale Factor"),
        (knet(), ["--timezone", "UTC"], "are in JST"),
        (write_mseed(segment(COUNTS)), ["--timezone", "JST"], "are in UTC"),
        (write_mseed(segment(COUNTS)), ["--network", "KU"], "are of XX, not KU"),
        (sac("N.ABCH", "U"), ["--network", "KU"], "are of N, not KU"),
        (sac("", ""), [], "give --station"),
        (sac("A", "BHZ", ascii=True)[:-40], [], "do not fit its NPTS"),
        (wfdisc("..", "outside"), [], "not within its folder"),
        (wfdisc(".", "link"), [], "not within its folder"),
        (wfdisc(".", "short"), [], "cut short"),
    ],
    ids=range(11),
)
def test_refusals_store_nothing(centre, content, options, cause):
    save({"in/a": content, "outside": bytes(900), "in/short": bytes(100)})
    Path("in/link").symlink_to("../outside")
    assert cause in centre("import", "in/a", *options, status=1)
    assert held() == {}


def test_network_is_that_of_the_stations_that_name_none(centre):
    streams = "AA.A..HHZ", ".A..HHZ"
    save({"a": b"".join(write_mseed(segment(COUNTS, stream=stream)) for stream in streams)})
    written("GSE2", "b")
    save({"c": knet()})
    centre("import", "a", "b", "c", "--network", "KU")
    assert list(held()) == ["AA.A..HHZ", "KU.A..HHZ", "KU.ABC..HHZ", "KU.AKT13..HNZ"]


@pytest.mark.parametrize("ascii", [False, True])
def test_sac_from_wins_converters(centre, ascii):
    save({"a": sac("N.ABCH", "U", ascii=ascii), "b": sac("ABC", "N", ascii=ascii)})
    assert "though WIN's converters write JST" in centre("import", "a", "--dry-run")
    centre("import", "a", "--timezone", "JST")
    centre("import", "b", "--timezone", "JST", "--network", "KU")
    assert starts() == {"KU.ABC..HHN": START, "N.ABCH..HHZ": START}
    assert held()["N.ABCH..HHZ"] == COUNTS.tolist()


def test_sac_of_counts_takes_a_channel_tables_name(centre):
    save({"t": TABLE.format("N.ABCH"), "a": sac("N.ABCH", "U", idep="ivel")})
    assert "taken as counts, though IDEP says nm/s" in centre("import", "t", "a")
    assert list(held()) == ["N.ABCH..EHZ"]


def test_long_names_are_kept_and_never_shared(centre):
    save({"real": write_mseed(segment(COUNTS, stream="XX.LONG1..BHZ"))})
    save({name: sac(f"LONGER{name}", "U") for name in "AB"} | {"t": TABLE.format("LONGERB")})
    save({"u": TABLE.format("LONGERC").replace("0200", "0201"), "c": sac("LONGERC", "U")})
    dry = centre("import", "--dry-run", "A", "B")
    assert ["XX.LONG1..HHZ" in dry, "XX.LONG2..HHZ" in dry] == [True, True]
    centre("import", "real", "B", "A")
    assert "named LONGERA U as XX.LONG3..HHZ" in centre("import", "A")
    centre("import", "t", "u")
    assert "XX.LONG2..EHZ" in centre("channels")
    assert "XX.LONG2" not in (said := centre("import", "c"))
    assert "XX.LONG3" not in said


@pytest.mark.parametrize("form", ["GSE2", "SLIST", "TSPAIR", "SH_ASC", "AH", "GCF", "SEGY", "SU"])
def test_what_obspy_writes_comes_back(centre, monkeypatch, form):
    written(form)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("given").read_bytes())))
    centre("import", "-", "--station", "ABC")
    assert list(held().values()) == [COUNTS[:200].tolist()]
    assert list(starts().values()) == [START]


def test_a_digitizers_taps_and_sensors_stay_apart(centre):
    for tap, rate in (("Z0", 200), ("Z2", 100), ("Z3", 100), ("Z6", 1)):
        written("GCF", f"{tap}.gcf", rate, {"stream_id": f"ABCD{tap}"})
    centre("import", *sorted(Path().glob("*.gcf")))
    assert list(held()) == [".ABCD..HHZ", ".ABCD..LHZ", ".ABCD.01.HHZ", ".ABCD.02.HHZ"]


def gcf_blocks():
    """Four, of 250 samples each, and the samples."""
    samples = np.random.default_rng(1).integers(-(2**22), 2**22, 1000, np.int32)
    header = {"starttime": START / 1e9, "sampling_rate": 50}
    obspy.Trace(samples, header).write("given", "GCF", stream_id="ABCDZ2")
    return bytearray(Path("given").read_bytes()), samples.tolist()


def test_gcf_may_begin_with_status(centre):
    data, samples = gcf_blocks()
    status = data[:4] + int("ABCD00", 36).to_bytes(4) + data[8:12] + b"\0\0\4\2GPS fix\n"
    save({"a": bytes(status.ljust(1024) + data), "b": bytes(status.ljust(1024))})
    assert "passed over 1 status block" in centre("import", "a")
    assert held() == {".ABCD..BHZ": samples}
    assert "as GCF, it has only status blocks" in centre("import", "b", status=1)


@pytest.mark.parametrize("at", [14, 15, 17, 23, 500, 1023])
@pytest.mark.parametrize("block", [0, 2])
def test_a_flipped_bit_costs_its_gcf_block(centre, block, at):
    data, samples = gcf_blocks()
    data[1024 * block + at] ^= 2
    save({"a": bytes(data)})
    assert f"the block at byte {1024 * block:,}, which" in centre("import", "a", status=1)
    with Home(Path("home")) as home:
        parts = home.archive.read(StreamId.parse(".ABCD..BHZ"), ALL_TIME)
    del samples[250 * block : 250 * block + 250]
    assert [sample for part in parts for sample in part.samples.tolist()] == samples


@pytest.mark.parametrize("size", [3080, 3600])
def test_gcf_that_is_cut_short_keeps_its_whole_blocks(centre, size):
    data, samples = gcf_blocks()
    save({"a": bytes(data[:size])})
    assert "the block at byte 3,072, which is cut short" in centre("import", "a", status=1)
    assert held() == {".ABCD..BHZ": samples[:750]}


def test_headers_find_their_samples_in_a_folder_or_an_archive(centre):
    written("Q", "q", station="QQ")
    files = {name: Path(name).read_bytes() for name in ("q.QHD", "q.QBN")}
    files |= {"a.wfdisc": wfdisc("./w", "a"), "w/a": bytes(12) + COUNTS.astype(">i4").tobytes()}
    save({f"in/{name}": content for name, content in files.items()} | {"a.zip": zipped(files)})
    assert "in: 2 files, 2 streams, 400 new samples" in centre("import", "in")
    assert "a.zip: 2 files, 2 streams, 0 new samples, 400 already" in centre("import", "a.zip")
    assert held() == dict.fromkeys([".ABC..HHZ", ".QQ..HHZ"], COUNTS[:200].tolist())


class _Marker:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def test_a_pickle_is_never_loaded(centre):
    data = pickle.dumps(["obspy.core.stream", _Marker()], 2)
    save({"a": data, "b": zipped({"a": data})})
    assert centre("import", "a", "b", status=1).count("not imported: not miniSEED") == 2
    assert not Path("unpickled").exists()


def test_text_that_obspy_would_claim_is_no_waveform(centre):
    save({"a": "Origin Time,Latitude,Longitude,Depth\n2020-05-06T07:08:45,36,139,8\n"})
    save({"b": "WID2,station,latitude,longitude\n1,A,36,139\n"})
    said = centre("import", "a", "b")
    assert "1 new event" in said
    assert "station table" in said


def test_a_reader_that_crashes_costs_only_its_file(centre, monkeypatch):
    written("GSE2")
    save({"b": write_mseed(segment(COUNTS))})
    monkeypatch.setattr(obspy_readers, "_plug_in", lambda *_: lambda path: os.abort())
    assert "as GSE2, ObsPy cannot read it: its reader crashed" in centre(
        "import", "given", "b", status=1
    )
    assert list(held()) == ["XX.TEST..HHZ"]


def test_options_without_a_use_are_named(centre):
    save({"a": write_mseed(segment(COUNTS)), "t": TABLE.format("ASO"), "w": WIN})
    options = (
        "--since",
        "2020-01-01",
        "--column",
        "a=time",
        "--channel-table",
        "t",
        "--station",
        "B",
    )
    first, second = centre("import", "a", "w", *options).splitlines()
    assert first.endswith("; --since and --column and --channel-table and --station did not apply")
    assert second.endswith("; --since and --column and --station did not apply")


def home_as_it_is():
    with closing(sqlite3.connect("home/centre.db")) as database:
        rows = list(database.iterdump())
    paths = (path for path in Path("home").rglob("*") if not path.name.startswith("centre.db"))
    return rows, {path: path.is_file() and path.read_bytes() for path in paths}


@pytest.mark.parametrize("is_empty", [True, False])
def test_a_dry_run_of_every_kind_leaves_the_home_unchanged(centre, monkeypatch, is_empty):
    waveforms = {"m": write_mseed(segment(COUNTS)), "k": knet(), "w": WIN, "w.ch": WIN_TABLE}
    waveforms |= {"s": sac("LONGNAME", "U", stla=36, stlo=139), "z": zipped({"t": sac("ASO", "U")})}
    save({f"in/{name}": content for name, content in (IMPORTED | waveforms).items()})
    save({"in/more.csv": PICKS, "in/faulty.csv": PICKS.replace("07:08:48", "soon", 1)})
    written("GCF", "in/g", options={"stream_id": "ABCDZ2"})
    obspy.read_inventory().write("in/inventory.txt", "STATIONTXT")
    obspy.read_events().write("in/events.zmap", "ZMAP")
    centre(*["coverage"] if is_empty else ["import", "in/channels.tbl", "in/stations.csv", "in/m"])
    before = home_as_it_is()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"of no kind at all!")))
    said = centre("import", "--dry-run", "in", "-", status=1)
    assert home_as_it_is() == before
    assert f"in: {len(IMPORTED) + 10} files, 6 streams, 1,010 samples; 1 only in part\n" in said
    assert "dry run: nothing was stored" in said


def test_a_win_file_is_read_a_piece_at_a_time(centre, monkeypatch):
    save({"a": write_mseed(segment(samples := noise(6000), T0))})
    centre("import", "a", home="first")
    window = "--start", "2026-01-01", "--end", "2026-01-02"
    centre("export", *window, "--format", "win", "-o", "w", home="first")
    monkeypatch.setattr(win, "_PIECE", 1000)
    monkeypatch.setattr(win, "_USUAL_SECOND", 50)
    centre("import", "w")
    assert held() == {"XX.TEST..HHZ": samples.tolist()}
