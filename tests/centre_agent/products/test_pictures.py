"""What the pictures show, from Matplotlib's own record of what was drawn."""

from datetime import UTC
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import obspy
import pytest
from matplotlib.path import Path as Polygon

from centre_agent.earth.coast import outlines
from centre_agent.earth.frame import Frame
from centre_agent.earth.modes import SPHEROIDAL
from centre_agent.earth.periods import Period
from centre_agent.plots.maps import seismicity_figure
from centre_agent.plots.traces import helicorder_figure
from centre_agent.products.continuous import Helicorder, Spectra
from centre_agent.store.importing import import_data
from protocol.spans import Span
from protocol.times import HOUR, SECOND, parse_time
from tests.centre_support import BOSO, open_home
from tests.support import T0, noise, segment

ANMO = Path(obspy.__file__).parent / "signal/tests/data/IUANMO"


@pytest.fixture
def home(tmp_path):
    with open_home(tmp_path / "home") as home:
        yield home


def test_a_gap_is_neither_bridged_nor_filled_and_the_rate_suits_the_period(home):
    parts = [(0, 100), (160, 140)]
    home.archive.add(
        segment(noise(100 * n), T0 + t * SECOND, 100, "XX.NEAR..HHZ") for t, n in parts
    )
    home.archive.add([segment(noise(300), T0, 1, "XX.NEAR..LHZ")])
    hour, day = (
        Helicorder("XX.NEAR", Period.named(name, UTC), T0 + 600 * SECOND)
        for name in ("2026-01-01T00", "2026-01-01")
    )
    (axes,) = hour.draw(home).axes
    drawn = [60 * line.get_xdata()[[0, -1]] for line in axes.lines]
    shaded = [60 * band.get_paths()[0].get_extents().intervalx for band in axes.collections]
    assert np.ravel(drawn) == pytest.approx([0, 100, 160, 300], abs=0.3)
    assert np.ravel(shaded) == pytest.approx([100, 160, 0, 300])
    assert axes.get_title("left") == "XX.NEAR..HHZ   2026-01-01 UTC   20 Hz"
    assert str(day.record(home).stream) == "XX.NEAR..LHZ"


def test_a_magnitude_at_either_end_of_a_line_stays_inside_the_axes():
    marks = [(T0 + seconds * SECOND, "M-0.5") for seconds in (0, 595, 1950)]
    figure = helicorder_figure([], Span(T0, T0 + HOUR), 300 * SECOND, UTC, "", marks, T0)
    (axes,) = figure.axes
    lefts, rights = zip(*(text.get_window_extent().intervalx for text in axes.texts), strict=True)
    assert (len(lefts), min(lefts) >= axes.bbox.x0, max(rights) <= axes.bbox.x1) == (3, True, True)


def test_a_mode_shows_at_its_frequency_with_its_amplitude_despite_a_gap(home):
    seconds = np.arange(86_400)
    tide, ringing = (
        1e5 * np.sin(seconds / 7000),
        500 * np.sin(2e-3 * np.pi * SPHEROIDAL[20] * seconds),
    )
    whole = segment((tide + ringing).astype(np.int32), T0, 1, "XX.FAR..LHZ")
    home.archive.add([whole.slice(0, 9000), whole.slice(12_000)])
    spectra = Spectra(T0, UTC)
    _, millihertz, sizes, unit, share = spectra.spectrum(home, *spectra.records(home))
    assert millihertz[sizes.argmax()] == pytest.approx(SPHEROIDAL[20], abs=0.003)
    assert (sizes.max(), unit, share) == (
        pytest.approx(500, rel=0.03),
        "counts",
        pytest.approx(0.965, abs=0.001),
    )


def test_a_real_day_s_spectrum_is_that_of_obspy_s_acceleration(home):
    for ending in (".seed", ".xml"):
        import_data(ANMO.with_suffix(ending).read_bytes(), home.archive, home.inventory)
    spectra = Spectra(parse_time("2010-01-01"), UTC)
    _, millihertz, sizes, unit, _ = spectra.spectrum(home, *spectra.records(home))
    (trace,) = obspy.read(ANMO.with_suffix(".seed")).detrend()
    trace.remove_response(
        obspy.read_inventory(ANMO.with_suffix(".xml")), "ACC", None, (3e-4, 6e-4, 0.01, 0.02)
    )
    window, size = np.hanning(len(trace)), 4 * len(trace)
    theirs = 2e9 * np.abs(np.fft.rfft(trace.data * window, size)) / window.sum()
    theirs = np.interp(millihertz, 1000 * np.fft.rfftfreq(size), theirs)
    assert (unit, np.abs(sizes - theirs).max() < 0.05 * theirs.max()) == ("nm/s²", True)


def test_the_modes_agree_with_the_periods_in_prem_s_own_table():
    for order, period in {6: 963.51, 9: 634.01, 15: 426.55, 22: 325.38, 30: 262.11}.items():
        assert 1000 / SPHEROIDAL[order] == pytest.approx(period, rel=1e-3)
    assert (min(SPHEROIDAL), max(SPHEROIDAL)) == (6, 43)


def test_depth_is_colour_and_magnitude_is_size_also_over_the_date_line():
    events = np.array(
        [[-18, 179, 5, 3], [-17, -179, 600, 3], [-19, -178, 5, 6], [-18, 178, np.nan, np.nan]]
    )
    frame = Frame.around(*events[:, :2].T)
    lines = seismicity_figure(frame, events, {}, "").axes[0].lines
    dots = [line for line in lines if line.get_marker() == "o"]
    unknown, shallow, deep, large = sorted(dots, key=lambda dot: dot.get_xdata()[0])
    assert frame.width < 6
    assert shallow.get_color() == large.get_color() != deep.get_color() != unknown.get_color()
    assert shallow.get_markersize() == deep.get_markersize() < large.get_markersize() / 2


@pytest.mark.parametrize(
    ("north", "east", "is_land"),
    [
        (36.2, 138, True),
        (34, 141, False),
        (35.25, 136.1, False),
        (-17.8, 178, True),
        (66.5, -175, True),
    ],
)
def test_the_coast_parts_land_from_sea_and_lake(north, east, is_land):
    around = [
        o
        for o in outlines("gshhs", Frame.about(north, east, 5))
        if Polygon(o.points).contains_point((0.5, 0.5))
    ]
    assert bool(around and not around[-1].is_water) == is_land


def test_each_hour_has_one_name_on_the_days_that_the_clocks_change():
    for name, count in (("2026-03-29", 23), ("2026-10-25", 25)):
        hours = Period.named(name, rome := ZoneInfo("Europe/Rome")).parts()
        assert [Period.named(str(hour), rome) for hour in hours] == hours
        assert [hour.span.length for hour in hours] == [HOUR] * count


def test_every_picture_is_a_command(centre, home):
    Path("boso").write_text(BOSO)
    home.archive.add([segment(noise(90_000), parse_time("1994-06-29"), 1, "XX.NEAR..LHZ")])
    centre("import", "boso")
    for words in (
        *("seismicity 1994-06 --min-depth 9", "stations XX.NEAR", "coverage", "comparison them"),
        *(f"{kind} 19940629T020159" for kind in ("event", "section", "mechanism")),
        *("helicorder XX.NEAR 1994-06-29 --timezone JST", "spectrum 1994-06-29T01:00"),
    ):
        assert Path(centre("plot", *words.split()).strip()).read_bytes()[:4] == b"\x89PNG"
    assert Path(centre("plot", "stations", "-o", "map.pdf").strip()).read_bytes()[:4] == b"%PDF"
    for words, status, cause in (
        ("tensor 19940629T020159", 1, "find it with mt"),
        ("helicorder XX.FAR 1994-06-29", 1, "no such seismogram"),
        ("helicorder XX.NEAR 1994", 2, "a day or an hour"),
        ("spectrum 2000-01-01", 1, "no broadband"),
        ("stations -o map.gif", 2, ".png or .pdf"),
    ):
        assert cause in centre("plot", *words.split(), status=status)
