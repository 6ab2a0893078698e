import json
from random import Random

import numpy as np
import pytest
from matplotlib.path import Path as Outline
from obspy.geodetics import gps2dist_azimuth
from obspy.imaging.scripts.mopad import MomentTensor

from centre_agent.earth.geodesy import distance_km
from centre_agent.earth.mechanism import Mechanism
from centre_agent.earth.regions import Regions
from centre_agent.earth.zones import day_before, month_of, zone
from centre_agent.formats.metadata import Position
from protocol.errors import UsageError
from protocol.times import SECOND, parse_time
from tests.support import shared_data


def test_distances_agree_with_obspy():
    random = Random(0)
    for reach in (0, 0.1, 5, 60):
        for _ in range(100):
            a = Position(random.uniform(-29, 29), random.uniform(-180, 180))
            b = Position(*(x + random.uniform(-reach, reach) for x in (a.latitude, a.longitude)))
            metres = gps2dist_azimuth(a.latitude, a.longitude, b.latitude, b.longitude)[0]
            assert distance_km(a, b) == pytest.approx(metres / 1000, abs=0.02)
    assert distance_km(Position(10, 20), Position(-10, -160)) == pytest.approx(20_004, rel=0.002)


@pytest.mark.parametrize("plane", [(0, 90, 0), (30, 60, 90), (200, 35, -70), (123, 77, 160)])
def test_a_planes_axes_agree_with_mopad(plane):
    _, vectors = np.linalg.eigh(np.array(MomentTensor(list(plane)).get_M(system="NED")))
    p, t = Mechanism.of_plane(*plane)
    assert [abs(p.vector @ vectors[:, 0]), abs(t.vector @ vectors[:, 2])] == pytest.approx([1, 1])


def test_regions_come_from_the_users_polygons_and_else_from_flinn_engdahl():
    path = shared_data("jma/epicentre_regions.geojson")
    regions = Regions(path, "name_en")
    assert Regions(path).name(Position(35.513, 139.808)) == "東京湾"
    assert Regions().name(Position(48.85, 2.35)) == "FRANCE"
    outlines = [
        (feature["properties"]["name_en"].strip(), Outline(np.array(rings[0])[:, :2]))
        for feature in json.loads(path.read_text())["features"]
        for rings in feature["geometry"]["coordinates"]
        if len(rings) == 1
    ]
    random, checked = Random(0), 0
    for _ in range(200):
        y, x = random.uniform(33, 40), random.uniform(134, 142)
        if names := [name for name, outline in outlines if outline.contains_point((x, y))]:
            assert regions.name(Position(y, x)) in names
            checked += 1
    assert checked > 100


def test_a_hole_the_date_line_and_bad_geojson(tmp_path):
    def square(west, east, half):
        return [[west, -half], [east, -half], [east, half], [west, half], [west, -half]]

    geometry = {"type": "MultiPolygon", "coordinates": [[square(170, 190, 9), square(172, 174, 1)]]}
    path = tmp_path / "regions.json"
    path.write_text(json.dumps({"geometry": geometry, "properties": {"name": "Ours"}}))
    found = [Regions(path).name(Position(0, x)) == "Ours" for x in (171, 173, -175, -160)]
    assert found == [True, False, True, False]
    with pytest.raises(UsageError, match="region_property to one of: name"):
        Regions(path, "label")
    assert Regions(path).name(Position(48.85, 2.35)) == "FRANCE"
    path.write_text("[1, 2]")
    with pytest.raises(UsageError, match="not GeoJSON"):
        Regions(path)


def test_days_follow_the_zone_and_its_summer_time():
    assert day_before(parse_time("2026-01-01T21:00"), zone("jst")).start == parse_time(
        "2025-12-31T15:00"
    )
    assert (
        day_before(parse_time("2026-03-30T06:00"), zone("europe/berlin")).length
        == 23 * 3600 * SECOND
    )
    assert month_of(parse_time("2026-01-31T12:00"), zone("-03:30")).end == parse_time(
        "2026-02-01T03:30"
    )
    with pytest.raises(ValueError, match="not a time zone"):
        zone("Mars/Olympus")
