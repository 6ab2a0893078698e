"""Other programs' catalogues, from files that the tests write."""

import csv
import io
import json
from itertools import permutations
from pathlib import Path

import pytest

from centre_agent.formats.catalogues import is_catalogue, read_catalogue
from centre_agent.formats.options import ImportOptions
from protocol.errors import FormatError
from protocol.times import HOUR, SECOND, parse_time
from tests import catalogue_samples as samples
from tests.catalogue_samples import ORIGIN, PICK_TIMES, PLACE, collection, feature, seiscomp
from tests.centre_support import BOSO, letter

LOCAL = ["HYPODD", "HYP", "NORDIC", "NEW_NORDIC", "OBS", "HYPO71", "RELOC", "EVENT_DAT", "ZMAP"]
IN_UTC = ["FNET", "CMTSOLUTION", "USGS", "EMSC", "GEONET", "SEISCOMP"]
PICKED = [*LOCAL[:6], "SEISCOMP"]
TEXTS = {name: getattr(samples, name, None) or seiscomp() for name in (*LOCAL, *IN_UTC)}


def read(text, **options):
    return read_catalogue(text.encode(), ImportOptions(**options))


def only(text, **options):
    bulletin = read(text, **options)
    assert bulletin.problems == []
    (h,) = bulletin.hypocentres
    return h


def picks(text, **options):
    return {(pick.station, pick.phase): pick for pick in only(text, **options).picks}


def changed(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


@pytest.mark.parametrize("name", TEXTS)
def test_each_format_gives_the_event_and_again_changes_nothing(centre, name):
    for path, text in (("s.csv", samples.STATIONS), ("m.csv", samples.MODEL), ("f", TEXTS[name])):
        Path(path).write_text(text)
    said = centre("import", "s.csv", "m.csv", "f")
    assert ("12 picks" in said) == (name in PICKED)
    (row,) = csv.DictReader(io.StringIO(centre("events", "--format", "csv")))
    assert abs(parse_time(row["time"]) - ORIGIN) < SECOND // 20
    found = [float(row[key]) for key in ("latitude", "longitude", "depth_km")]
    assert found[:2] == pytest.approx(PLACE[:2], abs=0.002)
    assert found[2] == pytest.approx(PLACE[2], abs=0.3)
    if name not in ("OBS", "HYPO71"):
        assert float(row["magnitude"]) == pytest.approx(1.9, abs=0.01)
    merges = centre("merges")
    assert "1 event known already" in centre("import", "f")
    assert centre("merges") == merges


def test_a_solution_is_taken_though_its_picks_are_known(centre):
    reloc = changed(samples.RELOC, "8.000", "7.500")
    for text, depth in ((samples.OBS, ""), (samples.HYPODD, "8.0"), (reloc, "7.5")):
        Path("f").write_text(text)
        centre("import", "f")
        (row,) = csv.DictReader(io.StringIO(centre("events", "--format", "csv")))
        assert (row["depth_km"], row["magnitude"]) == (depth, depth and "1.9")


def test_endless_numbers_are_only_faulty():
    line = "# 2020 1 1 1 1" + f" {'1' * 900}" * 7 + " x\n"
    assert len(read(samples.HYPODD + line).problems) == 1


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: (text if text[0] in "<{" else text.replace(" ", "\xa0")).encode(),
        lambda text: text.replace("\n", "\r\r\n").encode("utf-8-sig"),
        lambda text: "\n".join(line.rstrip() for line in text.split("\n")).rstrip().encode(),
    ],
)
def test_editors_change_nothing(name, save):
    (h,) = read_catalogue(save(TEXTS[name]), ImportOptions()).hypocentres
    assert (h, h.picks) == (only(TEXTS[name]), only(TEXTS[name]).picks)


@pytest.mark.parametrize("name", ["NORDIC", "HYPODD", "OBS", "HYPO71", "FNET"])
def test_a_bulletin_may_be_pasted_into_a_mail(centre, name):
    Path("mail").write_bytes(letter(f"Dear all,\nthe event of 6 May 2020:\n\n{TEXTS[name]}"))
    assert "1 new event" in centre("import", "mail")


@pytest.mark.parametrize(
    "text",
    [
        "",
        BOSO,
        samples.STATIONS,
        samples.MODEL,
        "lon\tlat\tyear\tmonth\tday\tdepth\tmag\thour\tminute\tsecond\n" + samples.ZMAP,
        "0\t1\t2\t3\t4\t5\t6\t7\t8\t9\n",
        "# 2020 was a quiet year\ntime,latitude,longitude\n2020-05-06T07:08:45,36,139\n",
        "HYOGO,34.7,135.2\n",
        "BEGIN GSE2.0\nMSG_TYPE DATA\nDATA_TYPE WAVEFORM GSE2.0\nWID2 2005/08/31\n",
        "Event ID : see the list\n",
        collection(feature([139, 36, 100], name="ST1", elevation=100)),
        collection({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [[[1, 2]]]}}),
        '<seiscomp xmlns="http://geofon.gfz.de/ns/seiscomp-schema/0.14"><Inventory/></seiscomp>',
    ],
)
def test_other_text_is_left_to_its_own_reader(text):
    assert not is_catalogue(text.encode())
    assert read(text) is None


@pytest.mark.parametrize("name", LOCAL)
def test_a_zone_moves_the_origin_and_the_picks(name):
    h = only(TEXTS[name], timezone="Asia/Tokyo")
    assert h.time == only(TEXTS[name]).time - 9 * HOUR
    assert sorted(pick.time + 9 * HOUR for pick in h.picks) == PICK_TIMES * (name in PICKED)


@pytest.mark.parametrize("name", [*IN_UTC, "QuakeML"])
def test_times_in_utc_refuse_another_zone_except_a_feeds(name):
    text = TEXTS.get(name) or samples.quakeml()
    with pytest.raises(FormatError, match="are in UTC; leave out --timezone"):
        read(text, timezone="JST")
    assert only(text, timezone="Etc/UTC").time == ORIGIN
    assert read_catalogue(text.encode(), ImportOptions(), "JST").hypocentres[0].time == ORIGIN


def test_a_time_that_the_clocks_showed_twice_is_not_guessed():
    text = changed(samples.HYPODD, "2020  5  6  7", "2020 10 25  2")
    assert "a change of the clocks" in read(text, timezone="Europe/Rome").problems[0]


def test_a_network_is_given_or_refused_or_said_not_to_apply():
    for text in (samples.HYPODD, samples.NORDIC, samples.OBS, samples.HYPO71, samples.quakeml()):
        assert ("KU.ST1", "P") in picks(text, network="KU")
    mixed = changed(samples.HYPODD, "ST1   ", "N.ST1 ")
    assert {("N.ST1", "P"), ("KU.ST1", "S")} <= picks(mixed, network="KU").keys()
    assert ("XX.ST1", "P") in picks(samples.NEW_NORDIC, network="XX")
    with pytest.raises(FormatError, match="its stations are of XX, not KU"):
        read(samples.NEW_NORDIC, network="KU")
    assert "--network did not apply" in read(samples.USGS, network="KU").notes[0]
    with pytest.raises(FormatError, match="leave out --column"):
        read(samples.ZMAP, columns=(("a", "time"),))


@pytest.mark.parametrize(
    ("name", "old", "new", "line"),
    [
        ("HYPODD", "1.000 S", "one S", 3),
        ("OBS", "0708 47.5", "0798 47.5", 2),
        ("HYP", "0708 47.5", "07:08 47.5", 9),
        ("NORDIC", "7 8 47.5", "7 x 47.5", 4),
    ],
)
def test_a_faulty_pick_costs_only_itself(name, old, new, line):
    bulletin = read(changed(TEXTS[name], old, new))
    assert len(bulletin.hypocentres[0].picks) == 11
    assert [problem.split(":")[0] for problem in bulletin.problems] == [f"line {line}"]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("HYPODD", "36.0000", "96.0000"),
        ("HYPODD", "  0.0  0.0  0.0", ""),
        ("NORDIC", "2020  5 6", "2020  231"),
        ("HYP", "END_NLLOC", ""),
        ("CMTSOLUTION", "2020  5  6", "2020 15  6"),
        ("CMTSOLUTION", "Mtp:       0.000000e+00\n", ""),
        ("FNET", "36.0000", "north"),
        ("RELOC", "2020  5  6", "2020  2 31"),
    ],
)
def test_a_faulty_event_costs_only_itself(name, old, new):
    bulletin = read(TEXTS[name] + changed(TEXTS[name], old, new))
    assert ([h.time for h in bulletin.hypocentres], len(bulletin.problems)) == ([ORIGIN], 1)


def test_hypodd_weights_placeholders_and_ids():
    text = changed(changed(samples.HYPODD, "1.000 S", "0.000 S"), "1.000 S", "-0.2 S")
    found = picks(text)
    assert [found[name, "S"].is_usable for name in ("ST1", "ST2")] == [False, True]
    assert (found["ST1", "P"].uncertainty, found["ST2", "S"].uncertainty) == (0.02, 0.16)
    assert picks(samples.HYPODD)["ST1", "P"].uncertainty is None  # equal weights tell nothing
    assert only(changed(samples.HYPODD, "1.90", "0.00")).magnitude is None
    assert only(changed(samples.HYPODD, "1.90", "-999")).magnitude is None
    two = read(samples.HYPODD + changed(samples.HYPODD, "45.00", "55.00")).hypocentres
    assert [h.reference for h in two] == ["", ""]


def test_hypo71_cards():
    def card(p, s="", rest=""):
        return f"{p:31}{s:34}{rest}\n"

    text = (
        card("AAA IPD1 6912312359 5912")
        + card("BBB EP+4 691231235959.50", "61.25 S 3", " -0.5   20")
        + card("CCC  P 9 691231235958.00", "62.00 S 0")
        + card("DDD      6912312359     ", "63.00ES 1")
        + f"{10:19}\n"
        + samples.HYPO71
    )
    first, second = read(text).hypocentres
    minute = parse_time("1969-12-31T23:59:00")
    found = [
        (p.station, p.phase, (p.time - minute) / SECOND, p.uncertainty, p.polarity, p.is_usable)
        for p in first.picks
    ]
    assert found == [
        ("AAA", "P", 59.12, 0.04, -1, True),
        ("BBB", "P", 59.0, None, 1, False),
        ("BBB", "F", 79.0, None, 0, True),
        ("BBB", "S", 60.75, 0.32, 0, True),
        ("CCC", "P", 58.0, None, 0, False),
        ("CCC", "S", 62.0, 0.04, 0, False),
        ("DDD", "S", 63.0, 0.08, 0, True),
    ]
    assert sorted(pick.time for pick in second.picks) == PICK_TIMES
    shifted = read(changed(samples.HYPO71, "ST2 IPU0", "ST2  IPU0"))
    assert "line 2" in shifted.problems[0]


def test_nonlinloc_labels_weights_and_events():
    text = changed(samples.OBS, "ST1    ?    ?    ? P      ?", "XX_ST1_00_HHZ ? ? i Pg d")
    text = changed(text, "5.00e-02 -1.00e+00 -1.00e+00 -1.00e+00\nST2", "99999.9 -1 -1 -1\nST2")
    found = picks(text.rstrip() + " 0\n")
    first = found["XX.ST1", "P"]
    assert (first.channel, first.onset, first.polarity) == ("00.HHZ", "I", -1)
    assert [key for key, pick in found.items() if not pick.is_usable] == [
        ("ST1", "S"),
        ("ST6", "S"),
    ]
    two = read(f"PUBLIC_ID a\n{samples.OBS}\nPUBLIC_ID b\n{samples.OBS.replace('0708', '0710')}")
    assert [(h.reference, len(h.picks)) for h in two.hypocentres] == [("a", 12), ("b", 12)]


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [("SIMPLE", "NONE", "on a local grid"), ("LOCATED", "REJECTED", "rejected by NonLinLoc")],
)
def test_a_location_that_is_none_gives_only_its_picks(old, new, why):
    bulletin = read(changed(samples.HYP, old, new))
    (h,) = bulletin.hypocentres
    assert (h.is_placed, len(h.picks), why in bulletin.notes[0]) == (False, 12, True)


def test_nordic_codes_amplitudes_and_layouts():
    heading, columns, *phases = samples.NORDIC.splitlines()
    phases[0] = " ST1  HZ IP   2 C  7 8 46.47   30"
    phases[1] = f"{' ST1  HZ IS   4    7 8 47.53':79}4"
    phases[-1] = " ST1  HN  AML      7 8 48.00       123.4 0.20"
    comment = " LOCALITY: Bjørnafjorden".encode().ljust(79).decode() + "3"
    for head in ([heading, comment, columns], [heading.replace("2020", "  20")[:63], comment]):
        h = only("\n".join(head + phases))
        found = {pick.phase: pick for pick in h.picks if pick.station == "ST1"}
        assert (h.time, h.locality, h.author) == (ORIGIN, "Bjørnafjorden", "TES")
        assert (found["P"].uncertainty, found["P"].polarity) == (0.08, 1)
        assert found["F"].time - found["P"].time == 30 * SECOND
        assert found["IAML"].amplitude == pytest.approx(123.4)
        assert not found["S"].is_usable
    assert only(changed(samples.NORDIC, " L ", " LE")).event_type == "explosion"
    unplaced = only(changed(samples.NORDIC, "36.000 139.000  8.0", " " * 19))
    assert (unplaced.is_placed, len(unplaced.picks)) == (False, 12)
    later = changed(samples.NORDIC, "0708", "0707")
    assert len(read(samples.NORDIC.rstrip() + "\n" + later).hypocentres) == 2
    assert len(read(heading + "\n" + later.split("\n")[0]).hypocentres) == 2


def test_fnet_says_its_zone_and_whose_magnitudes_it_has():
    h = only(samples.FNET)
    assert h.magnitudes == ((1.9, "Mw", "NIED"), (2.1, "Mj", "JMA"))
    assert min(h.mechanism.planes) == pytest.approx((22, 63, 91))
    text = changed(changed(samples.FNET, "(UT)", "(JST)"), ",07:", ",16:")
    assert only(text).time == only(text, timezone="Asia/Tokyo").time == ORIGIN
    with pytest.raises(FormatError, match="are in JST"):
        read(text, timezone="UTC")


def test_a_tensor_gives_its_mechanism_unless_it_is_an_explosion():
    h = only(samples.CMTSOLUTION)
    assert (h.mechanism.t.plunge, h.mechanism.p.azimuth % 180, h.other_magnitudes) == (90, 90, ())
    blast = samples.CMTSOLUTION.replace("-8.9", " 8.9").replace("Mtt:       0.0", "Mtt:       8.9")
    assert only(changed(blast, "8.900000e+00", "8.900000e+18")).mechanism is None


@pytest.mark.parametrize("version", ["0.5", "0.7", "0.10", "0.13", "0.14", "0.15"])
def test_every_version_of_seiscomp(version):
    inventory = f"<Inventory>{'<sensor/>' * 20_000}</Inventory>"
    h = only(seiscomp(version, before=inventory))
    assert (h.time, h.latitude, h.longitude, h.depth, h.magnitude) == (ORIGIN, *PLACE, 1.9)
    assert sorted(pick.time for pick in h.picks) == PICK_TIMES


def test_seiscomp_without_an_event_and_its_own_types():
    assert only(seiscomp(event=False)).depth == 8
    alone = only(seiscomp(event=False, origin=False))
    assert (alone.is_placed, len(alone.picks)) == (False, 12)
    kinds = [only(seiscomp(kind=kind)) for kind in ("duplicate", "not existing", "rocket")]
    assert [(h.event_type, h.withdrawn) for h in kinds] == [
        *(("duplicate", True), ("not existing", True), ("other event", False))
    ]
    with pytest.raises(FormatError, match="DOCTYPE"):
        read(changed(seiscomp(), "\n", "\n<!DOCTYPE seiscomp>"))


def test_geojson_depths():
    def depths(*thirds, **more):
        told = {"time": "2020-05-06T07:08:45Z", "mag": 2, **more}
        bulletin = read(collection(*(feature([139, 36, z], **told) for z in thirds)))
        return [h.depth for h in bulletin.hypocentres], len(bulletin.notes)

    assert depths(-1.2, net="hv", code="1") == ([-1.2], 0)  # above the sea
    assert depths(-8, depth=8) == depths(0, depth_m=8000) == depths(8) == ([8], 0)
    assert depths(-8, -12) == depths(8000, 900) == ([None, None], 1)


def test_geojson_states_types_and_faults():
    assert only(changed(samples.GEONET, "best", "deleted")).withdrawn
    assert only(changed(samples.EMSC, '"ke"', '"km"')).event_type == "mining explosion"
    h = only(samples.USGS)
    assert (h.author, h.reference, h.reviewed, h.issued) == (
        "us",
        "us7000abcd",
        True,
        15888 * 10**14,
    )
    wrapped = {"action": "create", "data": json.loads(samples.EMSC)["features"][0]}
    assert only(json.dumps(wrapped)) == only(samples.EMSC)
    local = changed(samples.GEONET, "07:08:45.000Z", "16:08:45")
    assert only(local, timezone="JST").time == ORIGIN
    times = (ORIGIN // SECOND, 2020.35, "yesterday", None, [1])
    bulletin = read(collection(*(feature([139, 36], time=time, mag=1) for time in times), 7))
    assert ([h.time for h in bulletin.hypocentres], len(bulletin.problems)) == ([ORIGIN], 5)
    assert read(collection()).hypocentres == []
    with pytest.raises(FormatError, match="faulty GeoJSON"):
        read(samples.USGS[:-5])


def test_quakeml_without_ids_has_none_made_up():
    text = samples.quakeml().replace("<event publicID=", "<event name=")
    assert only(text).reference == ""


@pytest.mark.parametrize("order", list(permutations(["loc", "reloc", "pha"])))
def test_a_relocation_outranks_its_starting_origin_in_any_order(centre, order):
    Path("loc").write_text(" ".join([*samples.RELOC.split()[:17], "1\n"]))
    Path("reloc").write_text(changed(samples.RELOC, "8.000", "7.500"))
    Path("pha").write_text(samples.HYPODD)
    centre("import", *order)
    (row,) = csv.DictReader(io.StringIO(centre("events", "--format", "csv")))
    assert float(row["depth_km"]) == 7.5


@pytest.mark.parametrize(
    ("told", "sizes"),
    [
        ({"Mw": 5.5}, [(5.5, "Mw")]),
        ({"ML": 5.1, "mag_mw": "5.5", "Ms": 0, "md": "n/a"}, [(5.5, "Mw"), (5.1, "ML")]),
        ({"mag": 5.1, "ML": 5.1, "Mw": 5.5}, [(5.1, "ML"), (5.5, "Mw")]),
        ({"ML": 5.1, "Mw": 5.5, "magType": "ml"}, [(5.1, "ML"), (5.5, "Mw")]),
    ],
)
def test_geojson_magnitudes_under_their_scales(told, sizes):
    h = only(collection(feature([139, 36], time="2020-05-06T07:08:45Z", **told)))
    assert [size[:2] for size in h.magnitudes] == sizes


def test_geojson_names_what_it_left_if_a_value_is_lacking():
    bulletin = read(collection(feature([139, 36], time="2020-05-06T07:08:45Z", depth=8, Size=5)))
    assert bulletin.details == ["no event has a magnitude; properties left: Size"]
