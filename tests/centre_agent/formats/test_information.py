from dataclasses import replace
from datetime import UTC

import pytest
from hypothesis import given
from hypothesis import strategies as st

from centre_agent.earth.zones import JST, zone
from centre_agent.formats.information import is_information, read_information, write_information
from protocol.times import SECOND
from tests.centre_support import BOSO, BOSO_TIME, TOKYO_BAY


def only(text, *args):
    bulletin = read_information(text, *args or [JST])
    assert (bulletin.problems, bulletin.notes) == ([], [])
    (hypocentre,) = bulletin.hypocentres
    return hypocentre


def angles(hypocentre):
    return [angle for axis in hypocentre.mechanism for angle in axis]


def test_the_1995_example_measures_its_plunges_from_the_vertical():
    h = only(BOSO)
    assert (h.time, h.latitude, h.longitude, h.depth, h.magnitude) == (
        BOSO_TIME,
        34.961,
        139.866,
        51.5,
        4.7,
    )
    assert (h.stations, h.p_readings, h.s_readings) == (87, 83, 54)
    assert (h.author, h.locality) == ("NIED", "SOUTHERN BOSO PENINSULA")
    assert angles(h) == pytest.approx([139.6, 16.0, 49.2, 1.2])
    assert only(BOSO, UTC).time == BOSO_TIME + 9 * 3600 * SECOND


def test_the_1996_example_measures_them_from_the_horizontal():
    assert angles(only(TOKYO_BAY)) == pytest.approx([172.4, 58.7, 311.4, 24.6])


def test_axes_that_fit_both_readings_or_neither_are_not_guessed():
    thrust = TOKYO_BAY.replace("311.4", "352.4").replace("58.7", "20.0").replace("24.6", "70.0")
    for text, cause in (
        (thrust, "plunge_from"),
        (TOKYO_BAY.replace("311.4", "172.0"), "perpendicular"),
    ):
        bulletin = read_information(text, JST)
        assert (bulletin.hypocentres[0].mechanism, cause in bulletin.notes[0]) == (None, True)
    assert only(thrust, JST, "vertical").mechanism.p.plunge == pytest.approx(70)
    assert only(thrust, JST, "horizontal").mechanism.p.plunge == pytest.approx(20)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(" ", "   \t"),
        lambda text: text.replace("\n", "\r\n\r\n"),
        lambda text: "".join(f"> **{line}**\n" for line in text.splitlines()),
        lambda text: text.replace(".", ","),
        lambda text: text.replace("1994/06/29 11", "１９９４/ 6/29　11"),
        lambda text: text.replace("11:01:59.66", "02:01:59.66 UTC"),
        lambda text: text.replace("KM M 4.7", " km m4.7"),
    ],
)
def test_other_spellings(change):
    assert only(change(BOSO)) == only(BOSO)


def test_what_we_write_reads_back_in_any_zone():
    south = replace(only(BOSO), latitude=-3.5, longitude=-70.25, depth=None, magnitude=None)
    for h in (only(BOSO), south):
        text = write_information(replace(h, region=h.locality), zone("America/St_Johns"), "NIED")
        assert only(text) == h


def test_a_garbled_message_costs_only_itself_and_lends_nothing_to_its_neighbour():
    beheaded = BOSO[BOSO.index("NST") :]
    bulletin = read_information(BOSO.replace("34.961", "3#.961") + TOKYO_BAY + beheaded, JST)
    assert bulletin.hypocentres == [only(TOKYO_BAY)]
    assert ["garbled" in bulletin.problems[0], "no hypocentre" in bulletin.problems[1]] == [
        True
    ] * 2
    assert "latitude must be" in read_information(BOSO.replace("34.9", "94.9"), JST).problems[0]
    assert not is_information("Earthquake information\nis what we sell.")


@given(st.integers(0, len(BOSO)), st.integers(0, 20), st.text(max_size=8))
def test_damage_never_breaks_the_reader(at, cut, noise):
    bulletin = read_information(BOSO[:at] + noise + BOSO[at + cut :], JST)
    assert len(bulletin.hypocentres) <= 1


@pytest.mark.parametrize("line", ["34.961N 139.866E 51.5K? M 6.7", "34.961 139.866 51.5 M 6.7"])
def test_a_garbled_line_with_nothing_after_it_is_reported(line):
    text = f"EARTHQUAKE INFORMATION\n1994/06/29 11:01:59.66 {line}"
    assert (is_information(text), len(read_information(text, JST).problems)) == (True, 1)
