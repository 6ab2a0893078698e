"""The formats of station metadata, as operators have them."""

import re
from pathlib import Path

import obspy
import pytest

from centre_agent.formats.inventories import read_inventory
from centre_agent.formats.stationxml import channel_nodes
from protocol.errors import FormatError
from tests.inventory_support import channel, listed, response, station, text, write

DATA = Path(obspy.__file__).parent / "io"
RESP = """\
#
B050F03     Station:     ONE
B050F16     Network:     XX
B052F03     Location:    ??
B052F04     Channel:     HHZ
B052F22     Start date:  2015,001,00:00:00
B052F23     End date:    No Ending Time
B053F03     Transfer function type:  A
B053F04     Stage sequence number:   1
B053F05     Response in units lookup:   M/S - Velocity
B053F06     Response out units lookup:  COUNTS - Counts
B053F07     A0 normalization factor:    1.0
B053F08     Normalization frequency:    5.0
B053F09     Number of zeroes:           2
B053F14     Number of poles:            2
B053F10-13    0  0.0  0.0  0.0  0.0
B053F10-13    1  0.0  0.0  0.0  0.0
B053F15-18    0 -0.15  0.15  0.0  0.0
B053F15-18    1 -0.15 -0.15  0.0  0.0
B058F03     Stage sequence number:      1
B058F04     Gain:                       6.5E+08
B058F05     Frequency of gain:          5.0 HZ
B058F06     Number of calibrations:     0
B058F03     Stage sequence number:      0
B058F04     Sensitivity:                6.5E+08
B058F05     Frequency of sensitivity:   5.0 HZ
B058F06     Number of calibrations:     0
"""
CHANNELS = (
    "#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip|"
    "SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime\n"
    "XX|ONE||HHZ|36.0|139.0|100.0|0|0|-90|STS-2|4.0E8|5|M/S|100|2010-01-01T00:00:00|\n"
)
SAVED = {
    "Windows": lambda s: s.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda s: s.encode("utf-16"),
    "title and blank lines": lambda s: ("Our network\n\n" + s.replace("\n", "\n\n")).encode(),
    "indented": lambda s: re.sub(r"(?m)^", "  ", s).encode(),
    "decimal commas": lambda s: re.sub(r"(?<=\d)\.(?=\d)", ",", s).encode(),
}


@pytest.mark.parametrize("sample", [RESP, CHANNELS], ids=["RESP", "FDSN text"])
def test_text_formats_as_people_save_them(centre, sample):
    centre("import", text("clean", sample))
    for name, save in SAVED.items():
        Path("saved").write_bytes(save(sample))
        centre("import", "saved", home=name)
        assert centre("inventory", "list", home=name) == centre("inventory", "list"), name


def test_resp_gives_a_response_and_leaves_place_and_orientation(centre):
    assert "1 station without coordinates yet" in centre("import", text("a", RESP))
    assert listed(centre, "sensitivity", "latitude", "dip") == [(2015, None, 6.5e8, None, None)]
    assert "0°, 0°: XX.ONE" in centre("inventory", "export", "-o", "out.xml")
    centre("import", write("a.xml", station(channel(axis=(0, 90)))), "a", home="both")
    assert listed(centre, "latitude", "dip", home="both")[1] == (2015, None, 36, 90)


def test_a_sensitivity_is_flat_until_its_stages_come_and_never_displaces_them(centre):
    assert "1 response without stages, taken as flat" in centre("import", text("a.txt", CHANNELS))
    assert listed(centre, "sensitivity", "response") == [(2010, None, 4e8, "assumed flat")]
    centre("import", write("a.xml", station(channel())))
    assert "nothing new" in centre("import", "a.txt")
    assert listed(centre, "response") == [(2010, None, "stages")]
    centre("import", text("b.txt", CHANNELS.replace("4.0E8", "8E8")))
    assert listed(centre, "sensitivity", "response") == [(2010, None, 8e8, "assumed flat")]


def test_a_bad_line_of_fdsn_text_costs_only_itself(centre):
    row = CHANNELS.splitlines()[1]
    faults = (
        ("36.0", "north"),
        ("|STS-2", ""),
        ("2010-01-01T00:00:00", "01/02/2010"),
        ("-90", "-99"),
    )
    rows = [row.replace("ONE", f"B{n}").replace(*fault) for n, fault in enumerate(faults)]
    said = centre("import", text("a.txt", "\n".join([CHANNELS.strip(), *rows])), status=1)
    assert sorted(re.findall(r"line (\d)", said)) == list("3456")
    assert listed(centre, "stream") == [(2010, None, "XX.ONE..HHZ")]


def test_a_list_of_channels_implies_the_ground_and_the_moves(centre):
    header, row = CHANNELS.splitlines()
    deep = row.replace("|100.0|0|", "|-900|1000|")
    moved = deep.replace("36.0", "36.5").replace("2010", "2015")
    centre("import", text("a.txt", "\n".join([header, moved, f"{deep}2015-01-01"])))
    centre("inventory", "export", "-o", "out.xml")
    sites = obspy.read_inventory("out.xml")[0]
    assert [(s.latitude, s.elevation, s[0].elevation) for s in sites] == [
        (36, 100, -900),
        (36.5, 100, -900),
    ]


def test_pole_zeros_bring_what_their_comments_say(centre):
    geophone = response(8e8, -4.44 + 4.44j)
    turned = channel("EH1", 2015, place=(36, 139, 0), axis=(110, 0), depth=100, response=geophone)
    centre("import", write("a.xml", station()), write("a.pz", station(turned), kind="SACPZ"))
    assert listed(centre, "latitude", "elevation", "depth", "azimuth", "dip", "sensitivity") == [
        (2015, None, 36, 0, 100, 110, 0, pytest.approx(8e8, 0.01))
    ]
    assert "without coordinates" not in centre("import", "a.pz", home="alone")


def test_a_list_of_networks_names_them(centre):
    header = "#Network|Description|StartTime|EndTime|TotalStations\n"
    assert "1 network" in centre("import", text("a.txt", f"{header}XX|Nikko|1990-01-01||1\n"))
    centre("import", text("b.txt", CHANNELS))
    centre("inventory", "export", "-o", "out.xml")
    assert obspy.read_inventory("out.xml")[0].description == "Nikko"


def test_seiscomp_xml_of_a_schema_that_obspy_does_not_know(centre):
    known = (DATA / "seiscomp/tests/data/EB_response_sc3ml").read_text()
    centre("import", text("a.xml", known))
    centre("import", text("b.xml", re.sub(r"schema/0\.\d+", "schema/0.15", known)), home="later")
    assert centre("inventory", "list", home="later") == centre("inventory", "list")
    assert listed(centre, "response")[0][2] == "stages"


def test_options_apply_or_the_file_is_refused(centre):
    text("a.txt", CHANNELS)
    assert "are UTC" in centre("import", "--timezone", "JST", "a.txt", status=1)
    assert "its network is XX" in centre("import", "--network", "KU", "a.txt", status=1)
    assert "--column did not apply" in centre("import", "--dry-run", "--column", "a=b", "a.txt")
    undated = CHANNELS.replace("XX|", "|").replace("2010-01-01T00:00:00", "")
    centre("import", "--network", "KU", "--since", "2012-01-01", text("b.txt", undated))
    assert listed(centre, "stream") == [(2012, None, "KU.ONE..HHZ")]
    zoned = write("a.xml", station(channel()))
    assert "no date that --timezone applies to" in centre("import", "--timezone", "JST", zoned)


@pytest.mark.parametrize("name", ["RESP", "SEED", "XSEED"])
def test_a_file_that_is_cut_short_gives_no_wrong_gain(centre, name):
    whole = {
        "RESP": (DATA / "xseed/tests/data/RESP.BW.FURT..EHZ").read_bytes(),
        "SEED": (DATA / "xseed/tests/data/dataless.seed.BW_FURT").read_bytes(),
        "XSEED": (DATA / "xseed/tests/data/dataless.seed.BW_FURT.xml").read_bytes(),
    }[name]
    Path("whole").write_bytes(whole)
    centre("import", "whole")
    gains = {gain for *_, gain in listed(centre, "sensitivity")}
    refused = 0
    for length in range(500, len(whole), 97 if name == "RESP" else 1999):
        try:
            described = read_inventory(whole[:length])
        except FormatError:
            refused += 1
            continue
        for node in channel_nodes(described.document).values() if described else ():
            found = node.channel.response.instrument_sensitivity.value
            assert any(found == pytest.approx(gain, 0.05) for gain in gains), length
    assert refused > 5
