import pytest

from centre_agent.detect.screening import impossible_picks
from centre_agent.formats.metadata import Position
from centre_agent.formats.picks import Pick
from protocol.times import SECOND

NEAR = {name: Position(36 + n / 10, 139) for n, name in enumerate("ABCD")}


def picks(text):
    """Each is written as its station, its phase and its second."""
    return [Pick(word[0], word[1], round(float(word[2:]) * SECOND)) for word in text.split()]


@pytest.mark.parametrize(
    ("sound", "wrong", "why"),
    [
        ("AP1 AS2 BP2 CP3", "BP3.5", "1.50 s after the station's first P"),
        ("BP2 BS4 CP3", "AP2 AS0.95", "S is 1.05 s before its P"),
        ("AP1 AS2 BP2 CP3", "DP63", "61.00 s from the event's other picks"),
        ("AP1 AS2 BP2 CP3", "BP-3600", "60 minutes from the event's other picks"),
        ("AP1 AS2 BP2 CP3 CS5", "BS304", "5 minutes from the event's other picks"),
        ("", "AP0 BP1000 CP2500 DP4980", "span 83 minutes"),
        ("", "AP0 BP1 CP100 DP101", "span 101.00 s"),
    ],
)
def test_what_cannot_be_right(sound, wrong, why):
    found = impossible_picks(picks(f"{wrong} {sound}"), NEAR)
    assert set(found) == set(picks(wrong))
    assert all(why in reason for reason in found.values())


def test_a_distant_earthquake_and_a_wide_network_are_possible():
    assert not impossible_picks(picks("AP0 BP1 CP1.5 AS600 BS602"), NEAR)
    wide = NEAR | {"D": Position(-30, 20)}
    assert not impossible_picks(picks("AP0 AS2 BP1 CP2 DP800 DS1450"), wide)


def test_without_coordinates_only_the_whole_earth_limits_the_span():
    assert not impossible_picks(picks("AP0 BP1 CP2 DP700"), {})
    assert list(impossible_picks(picks("AP0 BP1 CP2 DP3600"), {})) == picks("DP3600")


def test_a_pick_without_weight_rules_out_no_other():
    assert not impossible_picks([Pick("A", "S", 0, is_usable=False), *picks("AP1 AS2")], NEAR)
