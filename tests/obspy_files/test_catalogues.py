"""ObsPy's catalogues: origins, magnitudes and picks."""

import io
import re
from collections import Counter
from functools import cache

import obspy
import pytest
from obspy.core.util.base import ENTRY_POINTS
from obspy.core.util.misc import buffered_load_entry_point

from tests.obspy_files.support import beginning_with, import_each, shipped

pytestmark = pytest.mark.filterwarnings("ignore")

REFUSED = {
    "has no origin": """quakeml_1.2_data_used.* quakeml_1.2_event.* quakeml_1.2_event_res.xml
        quakeml_1.2_focalmechanism.* quakeml_1.2_focalmechanism_res.xml
        quakeml/*/*/quakeml_1.2_magnitude.xml quakeml/*/*/quakeml_1.2_stationmagnitude*.xml""",
    "have no origin": "focmec_*",
    "is not a date and time": "incomplete.csv",  # it has only the day
    "No valid events": "faulty_invalid_*.ndk",  # ObsPy fails too
}
IN_PART = {
    "No valid events": "faulty_multiple_events.ndk",
    "absolute time of pick": "ipe202409sel_ims.txt",
    "ends without STOP": "gse_2.0_incomplete.txt",
}
RETYPED = "usgs_event.xml", "usgs_event.sc3ml"  # ObsPy drops an event of a type that it lacks
WITHOUT_EVENT = "qml-example-1.2-RC3_no_events.sc3ml"  # and an origin that no event names
ONLY_PICKS = ("nlloc_custom.hyp", "nlloc_post_version_6.hyp", "nlloc_rejected.hyp")
OPTIONS = {"IMS10BULLETIN": {"skip_orphan": False}}
LEAST = {
    "QUAKEML": 25,
    "SCML": 20,
    "NORDIC": 15,
    "NLLOC_HYP": 3,
    "HYPODDPHA": 2,
    "FNETMT": 1,
    "NDK": 4,
    "CMTSOLUTION": 4,
    "SCARDEC": 2,
    "IMS10BULLETIN": 2,
    "GSE2": 2,
    "MCHEDR": 1,
    "EVT": 4,
    "ZMAP": 3,
    "FOCMEC": 0,
    "CSV": 1,
    "EVENTTXT": 1,
}


@cache
def recognised(kind):
    """ObsPy says which they are, or their own words do. Our code has no say in it."""
    if kind == "QUAKEML":
        return beginning_with(rb"(?i)<(\w+:)?quakeml\b")
    if kind == "SCML":
        return beginning_with(rb"(?s)<seiscomp\b.*<EventParameters")
    if kind == "NDK":
        return [path for path in shipped() if path.suffix == ".ndk"]
    entry = ENTRY_POINTS["event"][kind]
    test = buffered_load_entry_point(entry.dist.name, f"obspy.plugin.event.{kind}", "isFormat")
    small = (path for path in shipped() if 0 < path.stat().st_size < 500_000)
    return [path for path in small if b"\0" not in path.read_bytes()[:200] and _passes(test, path)]


def _passes(test, path):
    try:
        return test(str(path))
    except (ValueError, IndexError):
        return False


def same_events(importer, path, kind):
    source = str(path)
    if path.name in RETYPED:
        source = io.BytesIO(re.sub(rb"<type>quarry[^<]*</type>", b"", path.read_bytes()))
    try:
        catalog = obspy.read_events(source, kind, **OPTIONS.get(kind, {}))
    except Exception:  # whichever its reader lets out
        assert importer.rows("origin") or path.name.startswith("version")
        return "beyond ObsPy"
    placed = "origin where latitude is not null and not is_own"
    ours = importer.rows(placed, "time, latitude, longitude, depth, magnitude")
    if path.name == WITHOUT_EVENT:
        assert (len(catalog), len(ours)) == (0, 1)
        return "different"
    theirs = [] if path.name in ONLY_PICKS else list(filter(None, map(_origin, catalog)))
    digits = -6 if kind == "ZMAP" else -3  # ObsPy takes ZMAP's times from its decimal years
    assert _in_order(ours, digits) == _in_order(theirs, digits)
    _same_picks(importer, catalog)
    return "different" if path.name in (*RETYPED, *ONLY_PICKS) else "same"


def _origin(event):
    origin = event.preferred_origin() or [None, *event.origins][-1]
    if str(event.resource_id).startswith("quakeml:us.anss.org/event/2012"):
        origin = event.origins[0]  # MCHEDR prefers none, and its last is a centroid
    size = event.preferred_magnitude() or [None, *event.magnitudes][-1]
    if not origin or None in (origin.time, origin.latitude, origin.longitude):
        return None
    depth = origin.depth and pytest.approx(origin.depth / 1000)
    place = origin.latitude, origin.longitude, depth
    return origin.time.ns, *place, size.mag if size else None


def _in_order(rows, digits):
    return sorted(((round(time, digits), *rest) for time, *rest in rows), key=lambda row: row[:3])


def _same_picks(importer, catalog):
    """An end of coda is a pick to us, and an amplitude to ObsPy."""
    rows = importer.rows("reading where phase != 'F'", "station, time")
    ours = Counter((station.rpartition(".")[2], round(time, -3)) for station, time in rows)
    picks = (pick for event in catalog for pick in event.picks if pick.time)
    assert ours == Counter((p.waveform_id.station_code, round(p.time.ns, -3)) for p in picks)


@pytest.mark.parametrize("kind", LEAST)
def test_catalogues_agree_with_obspy(tmp_path, kind):
    counts = import_each(tmp_path, kind, recognised(kind), same_events, REFUSED, IN_PART)
    assert counts.total() > 0
    assert counts["same"] >= LEAST[kind]


def test_no_format_of_obspy_is_left_out():
    """SC3ML is SCML's former name, and CSZ is CSV in a zip, of which it ships none."""
    assert ENTRY_POINTS["event"].keys() - LEAST.keys() <= {"SC3ML", "CSZ"}
