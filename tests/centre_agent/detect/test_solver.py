import math
from dataclasses import replace
from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth

from centre_agent.config.detect import DetectSettings
from centre_agent.detect import magnitude, solver
from centre_agent.detect.amplitudes import Passage, readings
from centre_agent.detect.focal import FirstMotion, first_motion_mechanism
from centre_agent.detect.locator import Locator, UnlocatableError
from centre_agent.detect.picker import pick
from centre_agent.detect.sensors import motions
from centre_agent.detect.solver import Instrument, Solver
from centre_agent.earth.geodesy import Map, distance_km
from centre_agent.earth.mechanism import Axis, Mechanism
from centre_agent.formats.metadata import Position
from centre_agent.formats.model import read_model
from centre_agent.formats.picks import Pick
from centre_agent.formats.response import transfer_of
from hil.scene import MODEL, Scene, Shock
from protocol.errors import UsageError
from protocol.times import SECOND
from tests.support import T0, segment


def locator(scene):
    sites = {name: Position(*place) for name, place in scene.sites().items()}
    return Locator(read_model(MODEL.encode()), sites)


def find(scene, **more):
    return Solver(locator(scene), DetectSettings(), **more).find(scene.segments(T0))


def true_picks(scene, shock, random=None, error=0.0):
    return [
        Pick(
            name,
            phase,
            T0 + round(SECOND * (at + (random.normal(0, error) if random else 0))),
            error,
        )
        for n, name in enumerate(scene.sites())
        for phase, at in zip("PS", scene.arrivals(n, shock), strict=True)
    ]


def assert_found(found, shocks, km=0.5):
    assert [(h.time - T0) / SECOND for h in found] == pytest.approx(
        [s.seconds for s in shocks], abs=0.2
    )
    for h, shock in zip(found, shocks, strict=True):
        assert math.hypot(distance_km(h, Map(*shock.place)), (h.depth - shock.depth) / 2) < km


def test_picks_have_the_right_times_and_polarities():
    scene = Scene(9, 30, [shock := Shock(12, 2, 1)])
    for n in range(9):
        p, s = (p for p in pick(scene.segments(T0)[3 * n : 3 * n + 3]) if p.score > 0.6)
        seconds = [(each.time - T0) / SECOND for each in (p, s)]
        assert (p.phase, s.phase, seconds) == (
            "P",
            "S",
            pytest.approx(scene.arrivals(n, shock), abs=0.04),
        )
        ray = np.append(scene.places[n] - (2, 1), -8)
        assert p.polarity == (1 if shock.mechanism.is_compression(ray) else -1)
        assert 0 < p.uncertainty < s.uncertainty < 0.2


def test_overlapping_earthquakes_are_told_apart_among_strays():
    shocks = [
        Shock(20, -20, -18, size=4000),
        Shock(21.5, 17, 21, 12, 4000),
        Shock(40, 3, 0, 4, 1500),
    ]
    scene, random = Scene(36, 60, shocks), np.random.default_rng(1)
    for station, at in zip(random.integers(0, 36, 40), random.integers(300, 5800, 40), strict=True):
        scene.ground[3 * station : 3 * station + 3, at : at + 60] *= 8
    assert_found(find(scene), shocks, km=1)


def test_noise_strays_and_glitches_alone_make_nothing():
    scene, random = Scene(16, 60, []), np.random.default_rng(2)
    for station, at in zip(random.integers(0, 16, 40), random.integers(300, 5800, 40), strict=True):
        scene.ground[3 * station : 3 * station + 3, at : at + 60] *= 8
    scene.ground[:, 2000:2050] *= 100
    scene.ground[:, 3000] = 10**6
    scene.ground[:, 4000:4500] = 0
    assert find(scene) == []


def test_a_glitch_through_skewed_clocks_is_no_deep_earthquake():
    scene = Scene(9, 40, [])
    for n in range(9):
        scene.ground[3 * n : 3 * n + 3, 2000 + 2 * n : 2150 + 2 * n] *= 50
    assert find(scene) == []


@pytest.mark.parametrize("is_reversed", [False, True])
def test_the_mechanism_comes_from_the_waveforms(is_reversed):
    scene = Scene(49, 30, [shock := Shock(10, 1, 2, 12, 50_000)], spacing=7)
    scene.ground[::3] *= -1 if is_reversed else 1
    (h,) = find(scene, instrument=lambda *_: Instrument(None, is_reversed))
    assert (h.mechanism.angle_to(shock.mechanism) < 15, h.mechanism_grade in "AB") == (True, True)


def test_few_or_one_sided_polarities_give_nothing_or_a_poor_grade():
    found = [FirstMotion((-1) ** (n // 5), 10.0 * n, 100) for n in range(10)]
    assert (first_motion_mechanism(found[:7]), first_motion_mechanism(found).grade) == (None, "D")


def test_planes_and_kagan_angles():
    from obspy.imaging.beachball import aux_plane

    mechanism = Mechanism.of_plane(30, 60, 80)
    assert np.ravel(sorted(mechanism.planes)) == pytest.approx(
        [30, 60, 80, *aux_plane(30, 60, 80)], abs=0.01
    )
    assert mechanism.angle_to(Mechanism.of_plane(30, 60, 55)) == pytest.approx(25, abs=0.01)
    assert mechanism.angle_to(Mechanism(mechanism.t, mechanism.p)) == pytest.approx(90, abs=0.01)
    assert Mechanism(Axis(0, 0), Axis(90, 0)).angle_to(Mechanism(Axis(180, 0), Axis(90, 0))) < 0.01


@pytest.mark.parametrize("centre", [(36, 138), (-43, 179.9), (0, 0), (78, -20)])
def test_the_map_agrees_with_obspy(centre):
    for north, east in ((0.1, 0.2), (-3, 4), (5, -6)):
        place = centre[0] + north, (centre[1] + east + 180) % 360 - 180
        metres, azimuth, _ = gps2dist_azimuth(*centre, *place)
        x, y = Map(*centre).project(*place)
        assert math.hypot(x, y) == pytest.approx(metres / 1000, rel=1e-4)
        assert math.degrees(math.atan2(y, x)) % 360 == pytest.approx(azimuth, abs=0.02)
        assert Map(*centre).place(x, y) == pytest.approx(place, abs=1e-5)


@pytest.mark.parametrize("shock", [Shock(0, 4, -7), Shock(0, 60, 45, 20), Shock(0, 0, 5, 0.5)])
def test_wrong_picks_do_not_move_a_location(shock):
    scene = Scene(16, 1, [])
    picks = true_picks(scene, shock)
    for n, seconds in ((0, -9), (5, 3), (12, 1.5), (21, -2)):
        picks[n] = replace(picks[n], time=picks[n].time + round(seconds * SECOND))
    h = locator(scene).locate(picks)
    assert_found([h], [shock], km=1.5)
    assert sum(arrival.weight < 0.3 for arrival in h.arrivals) == 4


def test_the_ellipsoid_holds_the_source_as_often_as_it_says():
    scene, shock, random, inside = (
        Scene(9, 1, [], spacing=5),
        Shock(0, 1, 2, 5),
        np.random.default_rng(0),
        0,
    )
    for _ in range(200):
        h = locator(scene).locate(true_picks(scene, shock, random, 0.1))
        miss = [*Map(h.latitude, h.longitude).project(*shock.place), shock.depth - h.depth]
        inside += sum((axis.direction.vector @ miss / axis.km) ** 2 for axis in h.ellipsoid) <= 1
    assert 0.6 < inside / 200 < 0.85


def test_elevations_and_corrections_count():
    scene, shocks = Scene(9, 1, []), [Shock(0, n - 5, 7 - n, 3 + n) for n in range(10)]
    flat, events = locator(scene), [true_picks(scene, shock) for shock in shocks]
    high = replace(flat, sites={s: replace(p, elevation=1500) for s, p in flat.sites.items()})
    assert high.locate(events[5]).depth == pytest.approx(shocks[5].depth - 1.5, abs=0.05)
    late = [[replace(picks[0], time=picks[0].time + SECOND // 2), *picks[1:]] for picks in events]
    corrections = flat.corrected_for(late).corrections
    assert corrections.pop(("XX.S0000", "P")) == pytest.approx(0.5, abs=0.03)
    assert max(map(abs, corrections.values())) < 0.03
    with pytest.raises(UnlocatableError, match="there are 4 at 2"):
        flat.locate(events[0][:4])


def test_the_wood_anderson_amplitude_is_obspys():
    stream, inventory = obspy.read(), obspy.read_inventory()
    start = stream[0].stats.starttime
    segments = [segment(t.data, start.ns, stream=t.id) for t in stream]
    (motion,) = motions(segments)
    passage = Passage(*((start + seconds).ns for seconds in (4.7, 6.2, 30)))
    found = readings(motion, passage, lambda s: transfer_of(inventory.get_response(str(s), start)))
    ours = {p.channel[1:]: p.amplitude for p in found if p.phase == "IAML"}
    stream.remove_response(inventory, output="DISP", pre_filt=(0.2, 0.4, 40, 45), water_level=None)
    poles = [-5.49779 + 5.60886j, -5.49779 - 5.60886j]
    stream.simulate(paz_simulate={"poles": poles, "zeros": [0j, 0j], "gain": 1, "sensitivity": 1e9})
    theirs = {t.stats.channel: abs(t.data[470:920]).max() for t in stream[1:]}
    assert ours == pytest.approx(theirs, rel=0.07)


def test_magnitude_formulas():
    assert magnitude.local(1e6 / 2080, 100) == pytest.approx(3, abs=0.01)  # Richter's definition
    assert magnitude.by_velocity(1.77e-6, math.hypot(9.512, 44.2)) == pytest.approx(1.9, abs=0.05)
    assert magnitude.by_duration(37, 45) == pytest.approx(2.11, abs=0.01)
    assert magnitude.by_duration(100, 300) == pytest.approx(3.59, abs=0.01)
    picks = [Pick(s, "AV", 0, amplitude=a) for s, a in zip("ABC", (1e-6, 1e-6, 1e-2), strict=True)]
    size = round(magnitude.by_velocity(1e-6, 10), 2)
    assert magnitude.magnitude(picks, dict.fromkeys("ABC", 10), ["ML", "Mv"]) == (size, "Mv")


def oracle(segments):
    station = segments[0].stream.station_code
    return [p for p in true_picks(Scene(9, 1, []), Shock(5, 1, 1)) if p.station == station]


def test_a_picker_plugs_in(monkeypatch):
    point = EntryPoint("oracle", f"{__name__}:oracle", solver.PICKERS)
    monkeypatch.setattr(
        solver, "entry_points", lambda group: EntryPoints([point]).select(group=group)
    )
    scene = Scene(9, 20, [])
    found = Solver(locator(scene), DetectSettings(picker="oracle")).find(scene.segments(T0))
    assert_found(found, [Shock(5, 1, 1)])
    with pytest.raises(UsageError, match=r"orcle is not installed.*oracle"):
        solver.load_picker("orcle")
