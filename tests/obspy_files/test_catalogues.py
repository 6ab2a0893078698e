"""ObsPy's catalogues."""

import io
import re

import obspy
import pytest

from tests.obspy_files.support import beginning_with, import_each

pytestmark = pytest.mark.filterwarnings("ignore")

REFUSED = {
    "has no origin": """quakeml_1.2_data_used.xml quakeml_1.2_event.xml quakeml_1.2_event_res.xml
        quakeml_1.2_focalmechanism.xml quakeml_1.2_focalmechanism_res.xml
        quakeml/*/*/quakeml_1.2_magnitude.xml quakeml/*/*/quakeml_1.2_stationmagnitude*.xml""",
}
IN_PART = {"has no origin": "ipe202409sel_ims.xml"}
RETYPED = "usgs_event.xml"  # ObsPy drops an event whose type the standard does not have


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
    return "different" if path.name == RETYPED else "same"


def test_quakeml_agrees_with_obspy(tmp_path):
    paths = beginning_with(rb"(?i)<(\w+:)?quakeml\b")
    counts = import_each(tmp_path, "QUAKEML", paths, same_origins, REFUSED, IN_PART)
    assert counts["same"] >= 25
