import math
from dataclasses import replace

import pytest
from obspy.geodetics import gps2dist_azimuth

from centre_agent.config import Settings
from centre_agent.config.rules import FetchRule, Rule, WindowSettings
from centre_agent.events.windows import cuts
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.metadata import Position
from protocol.times import SECOND
from tests.centre_support import SITES

QUAKE = Hypocentre(0, 34.961, 139.866, 51.5, 4.7, stations=87, region="NEAR S. COAST OF HONSHU")
PLACES = {station: Position(*place) for station, place in SITES.items()} | {"XX.WHERE": None}


def seconds(quake=QUAKE, rules=None, **shape):
    found = cuts(quake, rules or Settings().fetch, WindowSettings(**shape), PLACES)
    return {cut.station: (cut.window.start / SECOND, cut.window.length / SECOND) for cut in found}


def hypocentral(station):
    return math.hypot(gps2dist_azimuth(34.961, 139.866, *SITES[station])[0] / 1000, 51.5)


def test_the_default_is_the_reports_window_from_the_stations_within_reach():
    window = (pytest.approx(hypocentral("XX.NEAR") / 5 - 60, abs=0.002), 470)
    assert seconds() == {"XX.NEAR": window, "XX.FAR": window}
    assert seconds(replace(QUAKE, magnitude=2.9)) == seconds(replace(QUAKE, magnitude=None)) == {}


@pytest.mark.parametrize(
    ("magnitude", "length"), [(1, 300), (3, 300), (4, 400), (5, 500), (8, 500)]
)
def test_the_length_is_held_outside_its_range(magnitude, length):
    assert seconds(replace(QUAKE, magnitude=magnitude), [FetchRule()])["XX.WHERE"][1] == length


def test_every_constant_is_a_setting_and_each_station_can_have_its_own_window():
    shape = dict(speed=8, lead=10, short=20, long=120, short_magnitude=4, long_magnitude=6)  # noqa: C408
    found = seconds(rules=[FetchRule(window="station", stations="NEAR, XX.F*")], **shape)
    assert found == {
        s: (pytest.approx(hypocentral(s) / 8 - 10, abs=0.002), 55) for s in ("XX.NEAR", "XX.FAR")
    }


def test_a_distant_earthquake_is_fetched_from_before_p_until_after_the_surface_waves():
    bolivia = Hypocentre(0, -13.84, -67.55, 631, 8.2)
    rules = [*Settings().fetch, FetchRule(min_magnitude=7, min_km=1000, window="teleseismic")]
    start, length = seconds(bolivia, rules)["XX.NEAR"]
    assert 14 * 60 < start + 300 < 19 * 60  # between Pdiff and PKIKP, at 148 degrees
    assert start + length == pytest.approx(16_500 / 2.5 + 600, rel=0.02)


@pytest.mark.parametrize(
    ("conditions", "admitted"),
    [
        (
            {"min_latitude": 33.7, "max_latitude": 37.3, "max_depth": 200, "min_magnitude": 4.7},
            True,
        ),
        ({"min_longitude": 136.7, "max_longitude": 139.866}, True),
        ({"min_longitude": 130, "max_longitude": -170}, True),
        ({"min_longitude": 170, "max_longitude": 200}, False),
        ({"max_depth": 50}, False),
        ({"min_stations": 88}, False),
        ({"max_rms": 1}, False),
        ({"reviewed": True}, False),
        ({"regions": ["*honshu*"]}, True),
        ({"regions": ["KYUSHU*"]}, False),
    ],
)
def test_conditions(conditions, admitted):
    assert Rule(**conditions).admits(QUAKE) == admitted
