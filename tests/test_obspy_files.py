"""Every file in our formats that ObsPy ships goes through `import`, beside ObsPy's own reading."""

import io
import re
from collections import Counter
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.io.mseed import InternalMSEEDError
from obspy.io.mseed.core import _is_mseed
from obspy.io.sac.core import _is_sac
from obspy.io.sac.sacpz import attach_paz
from obspy.io.win.core import _is_win

from centre_agent.formats.pole_zeros import read_pole_zeros
from protocol.errors import FormatError
from protocol.spans import ALL_TIME
from protocol.streams import StreamId
from protocol.times import LIMIT
from tests.input_support import Importer

pytestmark = pytest.mark.filterwarnings("ignore")

# By the words of our message: the files that are refused whole, or taken only in part.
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
    "lists no station": """full_network_field_station.xml minimal_station.xml version20.xml
        minimal_station_with_microseconds.xml no_default_namespace.xml
        minimal_with_non_obspy_module_and_sender_tags_station.xml""",
    "has no origin": """quakeml_1.2_data_used.xml quakeml_1.2_event.xml quakeml_1.2_event_res.xml
        quakeml_1.2_focalmechanism.xml quakeml_1.2_focalmechanism_res.xml
        quakeml/*/*/quakeml_1.2_magnitude.xml quakeml/*/*/quakeml_1.2_stationmagnitude*.xml""",
}
IN_PART = {
    "not a record": "brokenlastrecord.mseed corrupt_one_extra_byte_at_end.mseed",
    "fail their check": "invalid-blockette-offset.mseed infinite-loop.mseed",
    "lacks coordinates": "channel_without_coordinates.xml",
    "is not a stream id": "full_random_stationxml.xml full_random_stationxml_1_0.xml",
    "has no origin": "ipe202409sel_ims.xml",
}
# ObsPy gives up on these, where we take the sound records.
BEYOND_OBSPY = ("invalid-blockette-offset.mseed", "infinite-loop.mseed")
# These differ on purpose, and agree once ObsPy is kept from doing as it would.
UNROUNDED = "II.TLY.BHZ.SAC"  # it rounds a DELTA of 0.05000016 to whole microseconds
RETYPED = "usgs_event.xml"  # it drops an event whose type the standard does not have


@cache
def shipped():
    """By kind. It is ObsPy, or the file's own words, and not our code, that says which."""
    tests = {"MSEED": _is_mseed, "SAC": _is_sac, "WIN": _is_win}
    signs = {
        "STATIONXML": rb"<(\w+:)?FDSNStationXML\b",
        "QUAKEML": rb"(?i)<(\w+:)?quakeml\b",
        "SACPZ": rb"(?m)^ZEROS\s+\d",
    }
    found = {kind: [] for kind in (*tests, *signs)}
    for path in sorted(Path(obspy.__file__).parent.rglob("*")):
        if path.suffix not in (".py", ".pyc", ".so") and path.is_file():
            with path.open("rb") as file:
                head = file.read(8192)
            kinds = [kind for kind, sign in signs.items() if re.search(sign, head)]
            for kind in kinds or [kind for kind, test in tests.items() if test(str(path))]:
                found[kind].append(path)
    return found


def same_waveforms(importer, path, kind):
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


def _begins(segments, trace):
    """The first has the trace's first sample, to a microsecond, and all its samples follow."""
    segment, start = segments[0], trace.stats.starttime.ns
    first = segment.index_from(start - 1000)
    if first >= len(segment) or abs(segment.time_of(first) - start) > 1000:
        return False
    samples = np.concatenate([later.samples for later in segments])[first:][: len(trace)]
    is_in_step = float(segment.rate) == pytest.approx(trace.stats.sampling_rate, rel=1e-7)
    return is_in_step and np.array_equal(samples, trace.data, equal_nan=True)


def same_stations(importer, path, kind):
    def time(date, otherwise):
        return otherwise if date is None else min(max(date.ns, -LIMIT), LIMIT)

    places, epochs = {}, set()
    for network in obspy.read_inventory(path, kind):
        for station in sorted(network, key=lambda station: time(station.start_date, -LIMIT)):
            code = f"{network.code}.{station.code}".upper()
            places[code] = station.latitude, station.longitude, station.elevation
            for c in station if len(code) <= 8 else ():
                span = time(c.start_date, -LIMIT), time(c.end_date, LIMIT)
                place = c.latitude, c.longitude, c.elevation, c.depth, c.azimuth, c.dip
                numbers = [n if n is None else float(n) for n in (*place, c.sample_rate)]
                has_response = bool(c.response and c.response.response_stages)
                stream = f"{code}.{c.location_code.strip('-')}.{c.code}"
                epochs.add((stream, *span, *numbers, has_response))
    assert {code: tuple(place) for code, *place in importer.rows("site")} == places
    columns = "stream, start, end, latitude, longitude, elevation, depth, azimuth, dip, rate"
    assert set(importer.rows("epoch", f"{columns}, response_in is not null")) == epochs


def same_origins(importer, path, kind):
    theirs, data = [], path.read_bytes()
    if path.name == RETYPED:
        data = re.sub(rb"<type>quarry[^<]*</type>", b"", data)
    for event in obspy.read_events(io.BytesIO(data), kind):
        origin = event.preferred_origin() or [None, *event.origins][-1]
        size = event.preferred_magnitude() or [None, *event.magnitudes][-1]
        if origin and None not in (origin.time, origin.latitude, origin.longitude):
            depth = origin.depth and pytest.approx(origin.depth / 1000)
            place = origin.latitude, origin.longitude, depth
            theirs.append((origin.time.ns, *place, size.mag if size else None))
    placed = "origin where latitude is not null and not is_own"
    ours = importer.rows(placed, "time, latitude, longitude, depth, magnitude")
    assert sorted(ours, key=lambda row: row[:3]) == sorted(theirs, key=lambda row: row[:3])


def named(table, path):
    return next((why for why, names in table.items() if any(map(path.match, names.split()))), None)


@pytest.mark.parametrize(
    ("kind", "compare", "least"),
    [
        ("MSEED", same_waveforms, 110),
        ("SAC", same_waveforms, 7),
        ("WIN", same_waveforms, 14),
        ("STATIONXML", same_stations, 50),
        ("QUAKEML", same_origins, 25),
    ],
)
def test_import_agrees_with_obspy(tmp_path, kind, compare, least):
    counts = Counter()
    with closing(Importer(tmp_path)) as importer:
        for path in shipped()[kind]:
            if words := named(REFUSED, path):
                with pytest.raises(FormatError, match=words):
                    importer.take(path)
                counts["refused"] += 1
                continue
            problems, words = importer.take(path).problems, named(IN_PART, path)
            assert words in problems[0] if words else not problems, path.name
            if path.name in BEYOND_OBSPY:
                with pytest.raises(InternalMSEEDError):
                    obspy.read(path, kind)
                counts["beyond ObsPy"] += 1
                continue
            try:
                compare(importer, path, kind)
            except AssertionError as error:
                error.add_note(path.name)
                raise
            counts["different" if path.name in (UNROUNDED, RETYPED) else "same"] += 1
    print(f"\n{kind}: {counts.total()} files, {dict(counts)}")
    assert counts["same"] >= least


def test_pole_zeros_agree_with_obspy(tmp_path):
    """`import` has no place for them, and says who has."""
    paths = shipped()["SACPZ"]
    assert len(paths) >= 7
    with closing(Importer(tmp_path)) as importer:
        for path in paths:
            with pytest.raises(FormatError, match="give them to mt"):
                importer.take(path)
            ours = read_pole_zeros(path.read_bytes(), "XX.STA..BHZ.pz")
            blocks = re.findall(r".*?CONSTANT[^\n]*", path.read_text(), re.S)
            for (_, transfer), block in zip(ours, blocks, strict=True):
                attach_paz(trace := obspy.Trace(), io.StringIO(block))
                paz, s = trace.stats.paz, 2j * np.pi * (hertz := np.array([0.01, 1, 10]))
                shape = np.prod(s[:, None] - paz.zeros, 1) / np.prod(s[:, None] - paz.poles, 1)
                assert transfer(hertz) == pytest.approx(paz.gain * shape), path.name
    print(f"\nSACPZ: {len(paths)} files, all refused by import and read the same for mt")
