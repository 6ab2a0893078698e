"""ObsPy's station metadata."""

import io
import re
from contextlib import closing
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.util.misc import buffered_load_entry_point
from obspy.io.sac.sacpz import attach_paz

from centre_agent.formats.pole_zeros import read_pole_zeros
from centre_agent.formats.response import transfer_of
from centre_agent.store.inventory.epochs import channel_of
from protocol.times import LIMIT
from tests.input_support import Importer
from tests.obspy_files.support import ROOT, beginning_with, import_each, shipped

pytestmark = pytest.mark.filterwarnings("ignore")

# Each format's sign, and how many of its files agree at least.
FORMATS = {
    "STATIONXML": (rb"<(\w+:)?FDSNStationXML\b", 54),
    "SEED": (rb"(?s)\A\d{6}V.0(05|08|10)", 21),
    "XSEED": (rb"<xseed\b", 1),
    "RESP": (rb"(?mi)(^|\r)B05[02]F\d\d ", 39),
    "SCML": (rb"(?s)<seiscomp\b.*<Inventory\b(?!\s*/>|>\s*</)", 4),
    "INVENTORYXML": (rb"ns/Inventory/1\.0", 3),
    "STATIONTXT": (rb"(?i)\A# ?Network ?\|", 13),
}
REFUSED = {
    "lists no station": """minimal_station.xml minimal_station_with_microseconds.xml
        minimal_with_non_obspy_module_and_sender_tags_station.xml *newline_between_blockettes""",
    # ObsPy cannot read these either.
    "faulty SEED": "not4.mseed",
    "responsePolynomial not implemented": "arclink_inventory_poly.xml",
}
IN_PART = {
    "lacks coordinates": "channel_without_coordinates.xml",
    "is not a stream id": "full_random_stationxml.xml full_random_stationxml_1_0.xml",
    "Failed to calculate response": """RESP.SG.ST..LDO RESP.blkt53_and_54_in_one_stage
        RESP.decimation_without_gain""",
}
DATA_RECORD = rb"\d{6}[DRQM][ \0][\w ]{12}\x07"
HERTZ = np.array([0.003, 0.03, 0.3])


def time(date, otherwise):
    return otherwise if date is None else min(max(date.ns, -LIMIT), LIMIT)


def known(*values):
    """ObsPy marks what a format lacks with 123456."""
    return [None if value in (None, 123456) else float(value) for value in values]


def spectrum(response):
    try:
        return response.get_evalresp_response_for_frequencies(HERTZ, "DEF")
    except Exception:
        return None


def same_response(ours, theirs):
    overall = theirs and theirs.instrument_sensitivity
    if overall and overall.value:
        assert ours.instrument_sensitivity.value == pytest.approx(overall.value, 1e-12)
        assert ours.instrument_sensitivity.input_units == overall.input_units
    if theirs and theirs.response_stages:
        assert len(ours.response_stages) == len(theirs.response_stages)
        if (expected := spectrum(theirs)) is not None:
            assert spectrum(ours) == pytest.approx(expected, 1e-9, nan_ok=True)


def same_stations(importer, path, kind):
    """Each epoch as it is stored, but for an open end that a later open epoch has closed."""
    inventory, epochs, places = importer.home.inventory, {}, {}
    for network in obspy.read_inventory(path, kind):
        for station in sorted(network, key=lambda station: time(station.start_date, -LIMIT)):
            code = f"{network.code}.{station.code}".upper()
            if station.elevation != 123456:
                places[code] = station.latitude, station.longitude, station.elevation
            for c in station if len(code) <= 8 else ():
                start, end = time(c.start_date, -LIMIT), time(c.end_date, LIMIT)
                if start < end:
                    epochs[f"{code}.{c.location_code.strip('-?')}.{c.code}", start] = end, c
    sites = {code: tuple(place) for code, *place in importer.rows("site")}
    if kind == "STATIONTXT" and epochs:  # it lists no station, so ObsPy takes any channel's place
        assert sites.keys() == places.keys()
    else:
        assert sites == places
    rows = inventory.epochs(inventory.stations())
    assert {(row.stream, row.start) for row in rows} == epochs.keys()
    for row in rows:
        end, c = epochs[row.stream, row.start]
        assert row.end == end or (end == LIMIT and (row.stream, row.end) in epochs)
        ours = row.depth, row.azimuth, row.dip, row.rate
        assert list(ours) == known(c.depth, c.azimuth, c.dip, c.sample_rate)
        if place := channel_of(row).position:
            assert list(vars(place).values()) == known(c.latitude, c.longitude, c.elevation)
        else:
            assert (c.latitude, c.longitude) == (0, 0)
        same_response(inventory.response_of(row), c.response)


@pytest.mark.parametrize("kind", FORMATS)
def test_station_metadata_agree_with_obspy(tmp_path, kind):
    sign, least = FORMATS[kind]
    paths = [path for path in beginning_with(sign) if path.suffix not in (".xsd", ".xsl")]
    paths = [
        path for path in paths if kind != "SEED" or not re.search(DATA_RECORD, path.read_bytes())
    ]
    assert import_each(tmp_path, kind, paths, same_stations, REFUSED, IN_PART)["same"] >= least


def test_the_signs_miss_no_file_that_obspy_takes_for_an_inventory():
    found = {path for sign, _ in FORMATS.values() for path in beginning_with(sign)}
    checks = [
        buffered_load_entry_point("obspy", f"obspy.plugin.inventory.{kind}", "isFormat")
        for kind in FORMATS
    ]

    def has_stations(path):
        try:
            return any(check(str(path)) for check in checks) and obspy.read_inventory(path)[0][0]
        except Exception:
            return False

    assert [path.name for path in set(shipped()) - found if has_stations(path)] == []


def test_pole_zeros_agree_with_obspy(tmp_path):
    paths = beginning_with(rb"(?m)^ZEROS\s+\d")
    assert len(paths) >= 7
    with closing(Importer(tmp_path, ())) as importer:
        for path in paths:
            ours = read_pole_zeros(path.read_bytes(), "XX.STA..BHZ.pz")
            blocks = re.findall(r".*?CONSTANT[^\n]*", path.read_text(), re.S)
            for (header, transfer), block in zip(ours, blocks, strict=True):
                block = block if len(blocks) > 1 else path.read_text()
                attach_paz(trace := obspy.Trace(), io.StringIO(block))
                paz, s = trace.stats.paz, 2j * np.pi * (hertz := np.array([0.01, 1, 10]))
                shape = np.prod(s[:, None] - paz.zeros, 1) / np.prod(s[:, None] - paz.poles, 1)
                expected = paz.gain * shape * {"M": 1, "NM": 1e9}[header.get("INPUT UNIT", "M")]
                assert transfer(hertz) == pytest.approx(expected), path.name
                (named := tmp_path / "pz").write_text(f"* STATION: STA\n* CHANNEL: BHZ\n{block}")
                importer.take(named)
                inventory = importer.home.inventory
                (row,) = inventory.epochs(inventory.stations())
                stored = transfer_of(inventory.response_of(row))
                assert stored(hertz) == pytest.approx(expected), path.name
    print(f"\nSACPZ: {len(paths)} files, all the same")


def test_seiscomp_xml_with_stations_and_events_gives_both(centre):
    folder = ROOT / "io/seiscomp/tests/data"
    events = (folder / "usgs_event.sc3ml").read_text()
    part = re.search(r"(?s)<EventParameters.*</EventParameters>", events)[0]
    stations = (folder / "channel_level.sc3ml").read_text()
    Path("both.xml").write_text(stations.replace("</seiscomp>", f"{part}</seiscomp>"))
    said = centre("import", "both.xml")
    assert "1 station, 12 channel epochs" in said
    assert "2 new events" in said
