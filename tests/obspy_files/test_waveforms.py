"""ObsPy's waveforms. It is ObsPy's checks, and not our code, that say which files those are."""

import bz2
import gzip
import re
from collections import defaultdict
from contextlib import suppress
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.util.base import ENTRY_POINTS
from obspy.io.mseed import InternalMSEEDError

from centre_agent.home import Home
from protocol.spans import ALL_TIME
from protocol.streams import StreamId
from tests.import_support import held
from tests.obspy_files.support import ROOT, import_each, shipped

pytestmark = pytest.mark.filterwarnings("ignore")

REFUSED = {
    "without samples": """detection.record.mseed text-encoded.mseed pack-text-encoded.test.ref
        fullASCII_bigEndian.mseed fullASCII_littleEndian.mseed smallASCII_bigEndian.mseed
        smallASCII_littleEndian.mseed rt130_sr0_cropped.mseed""",
    "has no samples": "non_ascii.sac ah2.c ah2.f-e header_3_chan_one_code.dat",
    "is not a stream id": "nan_float32.mseed nan_float64.mseed",
    "has no valid time": "interpolation_test_*.sac testxy.sac",
    "when it was recorded": """test.grm *.wav example.y_first_trace planes.segy_first_trace
        ld0042_file_00018.sgy_first_trace""",
    # ObsPy fails on the following too.
    "a damaged record": "corrupt-blockettes-wrongnext.mseed",
    "do not fit its NPTS": "seism-longer.sac seism-shorter.sac",
    "Unsupported": "ah1.c ah1.t ah2.t slist_unknown.ascii tspair_unknown.ascii",
    "Mismatching checksums": "*.wrong_chksum broken_head.gse2",
    "not within its folder": "test_css_3.wfdisc",
}
IN_PART = {
    "not a record": "brokenlastrecord.mseed corrupt_one_extra_byte_at_end.mseed",
    "fail their check": "invalid-blockette-offset.mseed infinite-loop.mseed",
    "422 of 360,671 samples": "mseed2ascii_miniseed_record.txt",
}
# ObsPy gives up on these, where we take the sound records.
BEYOND_OBSPY = ("invalid-blockette-offset.mseed", "infinite-loop.mseed")
UNROUNDED = "II.TLY.BHZ.SAC"  # ObsPy rounds a DELTA of 0.05000016 to whole microseconds
# How many files of each format must agree, as of ObsPy 1.5.2.
LEAST = {"MSEED": 110, "SAC": 12, "WIN": 14, "SLIST": 15, "TSPAIR": 6, "SEISAN": 7, "GSE2": 6}
LEAST |= {"AH": 6, "REFTEK130": 5, "SEGY": 4, "ALSEP_PSE": 4, "GSE1": 3, "SU": 3, "Q": 4}
LEAST |= {"KINEMETRICS_EVT": 3, "SACXY": 0, "WAV": 0, "CYBERSHAKE": 0}
FORMATS = [kind for kind in ENTRY_POINTS["waveform"] if kind != "PICKLE"]


@pytest.fixture(scope="module")
def by_format(tmp_path_factory):
    points, found = distribution("obspy").entry_points, defaultdict(list)
    checks = {
        k: points.select(group=f"obspy.plugin.waveform.{k}")["isFormat"].load() for k in FORMATS
    }
    for path in shipped():
        if path.suffix not in (".xml", ".hyp"):  # it takes some of NonLinLoc's for SAC
            plain = _plain(path, tmp_path_factory.getbasetemp())
            found[next((kind for kind, check in checks.items() if check(plain)), None)].append(path)
    return found


def _plain(path, scratch):
    if not (module := {".gz": gzip, ".bz2": bz2}.get(path.suffix)):
        return str(path)
    with suppress(OSError):  # some only have such a name
        (scratch / "plain").write_bytes(module.decompress(path.read_bytes()))
        path = scratch / "plain"
    return str(path)


def same_waveforms(importer, path, kind):
    if path.name in BEYOND_OBSPY:
        with pytest.raises(InternalMSEEDError):
            obspy.read(path, kind)
        return "beyond ObsPy"
    archive = importer.home.archive
    options = {"round_sampling_interval": False} if path.name == UNROUNDED else {}
    read = obspy.read(_plain(path, importer.home.path), kind, check_compression=False, **options)
    traces = [t for t in read if len(t.data) and t.data.dtype.kind != "S"]
    held = {s: archive.read(s, ALL_TIME) for s in archive.index.streams(ALL_TIME)}
    named = [t.id for t in traces if t.stats.station and t.stats.channel]
    assert len(held) == len(set(named)) + sum(not t.stats.channel for t in traces) or not named
    for trace in traces:
        streams = [s for s in held if _may_be(s, trace, kind)]
        assert any(_begins(held[s][n:], trace) for s in streams for n in range(len(held[s]))), trace
    assert sum(len(p) for parts in held.values() for p in parts) <= sum(len(t.data) for t in traces)
    header = traces[0].stats.get("sac") or traces[0].stats.get("knet") or {}
    if {"stla", "stlo"} <= header.keys() and (header.stla or header.stlo):
        site = importer.home.inventory.site(min(held).station_code)
        assert np.array_equal(
            *np.float32([(site.latitude, site.longitude), (header.stla, header.stlo)])
        )
    return "different" if path.name == UNROUNDED else "same"


def _may_be(stream, trace, kind):
    """Codes that are SEED's must stay as they are."""
    if kind == "WIN":  # which has only channel numbers
        return stream.station[1:] == trace.id[-4:].upper()
    is_seed = (
        re.fullmatch(r"\w{0,2}\.\w{1,5}\.\w{0,2}\.\w{3}", trace.id, re.ASCII) and kind != "GCF"
    )
    return str(stream) == trace.id if is_seed or kind == "MSEED" else True


def _begins(segments, trace):
    """The first has the trace's first sample, to a microsecond, and all its samples follow."""
    segment, start = segments[0], trace.stats.starttime.ns
    first = segment.index_from(start - 1000)
    if first >= len(segment) or abs(segment.time_of(first) - start) > 1000:
        return False
    samples = np.concatenate([later.samples for later in segments])[first:][: len(trace.data)]
    # An interval that was a float32 is read as the round one next to it.
    tolerance = 2**-22 if trace.stats._format in ("AH", "GSE1") else 1e-7
    is_in_step = float(segment.rate) == pytest.approx(trace.stats.sampling_rate, rel=tolerance)
    return is_in_step and np.array_equal(samples, trace.data, equal_nan=True)


@pytest.mark.parametrize("kind", FORMATS)
def test_import_agrees_with_obspy(tmp_path, by_format, kind):
    options = ["--station", "GIVEN"] + ["--timezone", "UTC"] * (kind == "WIN")
    paths = by_format[kind]
    counts = import_each(tmp_path, kind, paths, same_waveforms, REFUSED, IN_PART, options)
    assert paths
    assert counts["same"] >= LEAST.get(kind, 1)


@pytest.mark.parametrize("ending", ["tar", "tar.gz", "tgz", "tar.bz2", "zip"])
def test_archives_agree_with_obspy(centre, ending):
    path = ROOT / f"core/tests/data/test.{ending}"
    centre("import", path)
    theirs = obspy.read(str(path), "SLIST")
    assert held() == {trace.id: trace.data.tolist() for trace in theirs}


@pytest.mark.parametrize("name", ["fullseed.mseed", "arclink_full.seed"])
def test_full_seed_describes_its_channels(centre, name):
    """The first lists its stations before its identifier, and ObsPy reads only its samples."""
    (path,) = ROOT.rglob(name)
    centre("import", path)
    with Home(Path("home")) as home:
        for trace in obspy.read(path, "MSEED"):
            found = home.inventory.channel(StreamId.parse(trace.id), trace.stats.starttime.ns)
            assert found.has_response
            assert found.dip == (-90 if trace.id.endswith("Z") else 0)
