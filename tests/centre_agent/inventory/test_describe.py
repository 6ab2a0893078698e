"""Instruments that an operator describes, as ObsPy evaluates them."""

from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.signal.invsim import corn_freq_2_paz, paz_2_amplitude_value_of_freq_resp

from tests.inventory_support import channel, date, listed, station, text, write

STATIONS = "station,lat,lon\nXX.ONE,36,139\nXX.TWO,36.1,139\nYY.FAR,40,140\n"
L4 = 'name = "L-4C"\nperiod = 1\ndamping = 0.7\nsensitivity = 170\ngain = 4e5\n'
NRL = Path(obspy.__file__).parent / "io/xseed/tests/data"


def describe(centre, description, *options, streams="XX.*..EHZ", status=0):
    centre("import", text("stations.csv", STATIONS))
    file = text("sensor.toml", description)
    return centre("inventory", "describe", file, "--streams", streams, *options, status=status)


def amplitudes(centre, hertz, output="VEL", stream="XX.ONE..EHZ"):
    centre("inventory", "export", "-o", "out.xml")
    response = obspy.read_inventory("out.xml").get_response(stream, date(2025))
    return np.abs(response.get_evalresp_response_for_frequencies(np.array(hertz, float), output))


def test_a_pendulum_goes_to_many_stations_from_a_date(centre):
    said = describe(centre, L4, "--since", "2020-01-01", streams="XX.*..EHZ,XX.*..EHE")
    assert "L-4C: EHE EHZ at 2 stations" in said
    assert listed(centre, "stream", "azimuth", "dip", "latitude", streams="XX.TWO.*") == [
        (2020, None, "XX.TWO..EHE", 90, 0, 36.1),
        (2020, None, "XX.TWO..EHZ", 0, -90, 36.1),
    ]
    paz, hertz = corn_freq_2_paz(1, 0.7), [0.1, 1, 10]
    expected = [170 * 4e5 * paz_2_amplitude_value_of_freq_resp(paz, each) for each in hertz]
    assert amplitudes(centre, hertz) == pytest.approx(expected, 1e-4)
    assert "nothing new" in describe(centre, L4, "--since", "2020-01-01", streams="XX.*.EH?")


def test_poles_and_zeros_have_their_sensitivity_at_its_frequency(centre):
    roots = "poles = [[-4.44, 4.44], [-4.44, -4.44], [-300, 0]]\nzeros = [[0, 0], [0, 0]]\n"
    describe(centre, roots + "sensitivity = 100\nfrequency = 2\ngain = -1e3\n")
    assert amplitudes(centre, [2]) == pytest.approx([1e5])
    assert listed(centre, "sensitivity", streams="XX.ONE.*") == [(None, None, pytest.approx(-1e5))]


def test_an_accelerometer_is_flat_below_its_natural_frequency(centre):
    lines = 'unit = "m/s2"\nperiod = 0.005\ndamping = 0.7\nsensitivity = 0.5\ngain = 1e6\n'
    describe(centre, lines, streams="XX.ONE..HNZ")
    assert amplitudes(centre, [0.01, 10], "ACC", "XX.ONE..HNZ") == pytest.approx([5e5] * 2, 1e-3)


def test_a_sensitivity_alone_is_flat_and_marked(centre):
    describe(centre, "sensitivity = 1500\ngain = 4e5\n")
    assert amplitudes(centre, [0.01, 10]) == pytest.approx([6e8] * 2)
    assert "assumed flat" in obspy.read_inventory("out.xml")[0][0][0].comments[0].value
    assert listed(centre, "response", streams="XX.ONE.*") == [(None, None, "assumed flat")]


def test_a_sensors_resp_file_takes_a_digitizer(centre):
    path = next(NRL.glob("RESP.XX.NS085..BHZ.STS2*"))
    assert "of a sensor alone" in describe(centre, f'resp = "{path}"\n', status=2)
    describe(centre, f'resp = "{path}"\ngain = 4e5\n')
    sensor = obspy.read_inventory(path)[0][0][0].response
    expected = 4e5 * np.abs(sensor.get_evalresp_response_for_frequencies([0.005, 1]))
    assert amplitudes(centre, [0.005, 1]) == pytest.approx(expected, 1e-4)


def test_a_swap_keeps_the_set_up_and_a_closing_ends_it(centre):
    turned = channel("EH1", axis=(33, 0), place=(36, 139, -50), depth=150)
    centre("import", write("a.xml", station(turned, place=(36, 139, 100))))
    assert "closed at 2020-01-01" in describe(centre, L4, "--since", "2020-01-01", streams="*.EH1")
    assert "closed at 2023" in centre("inventory", "close", "--streams", "*1", "--at", "2023-01-01")
    assert listed(centre, "azimuth", "elevation", streams="*.EH1") == [
        (2010, 2020, 33, -50),
        (2020, 2023, 33, -50),
    ]
    said = centre("inventory", "close", "--streams", "*1", "--at", "2024-01-01", status=2)
    assert "has an epoch then" in said


@pytest.mark.parametrize("depth", [0, 50])
def test_a_sensor_that_is_raised_leaves_its_borehole(centre, depth):
    centre("import", write("a.xml", station(channel("EHZ", place=(36, 139, -100), depth=200))))
    describe(centre, L4, "--since", "2020-01-01", "--depth", depth, streams="XX.ONE.*")
    assert [row[2] for row in listed(centre, "elevation", streams="*.EHZ")] == [-100, 100 - depth]


def test_azimuth_and_depth_are_given(centre):
    options = "--azimuth", 350, "--depth", 20, "--rate", 200
    describe(centre, L4, *options, streams="XX.ONE.10.EH1,XX.ONE.10.EH2")
    assert listed(centre, "azimuth", "dip", "elevation", "rate", streams="*.10.*") == [
        (None, None, azimuth, 0, -20, 200) for azimuth in (350, 80)
    ]


@pytest.mark.parametrize(
    ("description", "cause"),
    [
        (L4.replace("damping = 0.7\n", ""), "period and damping go together"),
        (L4.replace("gain = 4e5\n", ""), "gain in counts per volt"),
        (L4.replace("period", "perod"), "period"),
        (L4 + 'resp = "a"\n', "only one of"),
        ('resp = "nowhere"\n', "No such file"),
        ('resp = "stations.csv"\n', "has no response"),
        ("poles=[[-4,4]]\nzeros=[]\nfrequency=1\nsensitivity=1\ngain=1\n", "both of each pair"),
        ("poles=[[4,0]]\nzeros=[]\nfrequency=1\nsensitivity=1\ngain=1\n", "must be negative"),
    ],
)
def test_a_faulty_description_changes_nothing(centre, description, cause):
    assert cause in describe(centre, description, status=2)
    assert listed(centre, streams="*.EHZ") == []


def test_a_glob_that_names_nothing_says_how_to_name_new_streams(centre):
    assert "spell out" in describe(centre, L4, streams="XX.*.EH?", status=2)
