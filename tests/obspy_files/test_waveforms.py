"""ObsPy's waveforms."""

import io

import numpy as np
import obspy
import pytest
from obspy.io.mseed import InternalMSEEDError
from obspy.io.mseed.core import _is_mseed
from obspy.io.sac.core import _is_sac
from obspy.io.win.core import _is_win

from protocol.spans import ALL_TIME
from protocol.streams import StreamId
from tests.obspy_files.support import import_each, shipped

pytestmark = pytest.mark.filterwarnings("ignore")

REFUSED = {
    "without samples": """detection.record.mseed text-encoded.mseed pack-text-encoded.test.ref
        fullASCII_bigEndian.mseed fullASCII_littleEndian.mseed smallASCII_bigEndian.mseed
        smallASCII_littleEndian.mseed rt130_sr0_cropped.mseed""",
    "has no samples": "non_ascii.sac",
    "a damaged record": "corrupt-blockettes-wrongnext.mseed",  # ObsPy fails too
    "do not fit its NPTS": "seism-longer.sac seism-shorter.sac",  # likewise
    "is not a stream id": "nan_float32.mseed nan_float64.mseed test_encode.sac",
    "names no station": """sample_spacing_rounding_issue.sac ones_trace_99_tapered.sac
        ones_trace_100_tapered.sac interpolation_test_random_waveform_delta_0.01_npts_50.sac
        interpolation_test_interpolated_delta_0.003.sac
        interpolation_test_interpolated_delta_0.077.sac""",
}
IN_PART = {
    "not a record": "brokenlastrecord.mseed corrupt_one_extra_byte_at_end.mseed",
    "fail their check": "invalid-blockette-offset.mseed infinite-loop.mseed",
}
# ObsPy gives up on these, where we take the sound records.
BEYOND_OBSPY = ("invalid-blockette-offset.mseed", "infinite-loop.mseed")
UNROUNDED = "II.TLY.BHZ.SAC"  # ObsPy rounds a DELTA of 0.05000016 to whole microseconds


def same_waveforms(importer, path, kind):
    if path.name in BEYOND_OBSPY:
        with pytest.raises(InternalMSEEDError):
            obspy.read(path, kind)
        return "beyond ObsPy"
    archive = importer.home.archive
    options = {"round_sampling_interval": False} if path.name == UNROUNDED else {}
    read = obspy.read(io.BytesIO(path.read_bytes()), kind, **options)
    traces = [t for t in read if len(t) and t.data.dtype.kind != "S"]
    held = {s: archive.read(s, ALL_TIME) for s in archive.index.streams(ALL_TIME)}
    if kind == "WIN":  # which has only channel numbers
        pairs = [(next(s for s in held if s.station[1:] == t.id[-4:].upper()), t) for t in traces]
    else:
        pairs = [(StreamId.parse(trace.id), trace) for trace in traces]
    assert {stream for stream, _ in pairs} == held.keys()
    for stream, trace in pairs:
        assert any(_begins(held[stream][n:], trace) for n in range(len(held[stream]))), trace
    assert sum(len(part) for parts in held.values() for part in parts) <= sum(map(len, traces))
    if {"stla", "stlo"} <= (header := traces[0].stats.get("sac", {})).keys():
        site = importer.home.inventory.site(pairs[0][0].station_code)
        assert np.float32([site.latitude, site.longitude]).tolist() == [header.stla, header.stlo]
    return "different" if path.name == UNROUNDED else "same"


def _begins(segments, trace):
    """The first has the trace's first sample, to a microsecond, and all its samples follow."""
    segment, start = segments[0], trace.stats.starttime.ns
    first = segment.index_from(start - 1000)
    if first >= len(segment) or abs(segment.time_of(first) - start) > 1000:
        return False
    samples = np.concatenate([later.samples for later in segments])[first:][: len(trace)]
    is_in_step = float(segment.rate) == pytest.approx(trace.stats.sampling_rate, rel=1e-7)
    return is_in_step and np.array_equal(samples, trace.data, equal_nan=True)


@pytest.mark.parametrize(
    ("kind", "is_format", "least"),
    [("MSEED", _is_mseed, 110), ("SAC", _is_sac, 7), ("WIN", _is_win, 14)],
)
def test_import_agrees_with_obspy(tmp_path, kind, is_format, least):
    paths = [path for path in shipped() if is_format(str(path))]
    options = ["--timezone", "UTC"]
    counts = import_each(tmp_path, kind, paths, same_waveforms, REFUSED, IN_PART, options)
    assert counts["same"] >= least
