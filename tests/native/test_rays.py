import numpy as np
import pytest
from obspy.taup import TauPyModel
from scipy.optimize import minimize

from centre_agent.earth.geodesy import KM_PER_DEGREE
from centre_agent.earth.model import IASP91
from native.rays import Layers

TOPS, VP = np.array([0.0, 3, 10, 14, 30]), np.array([4.0, 6, 5, 6.5, 8])
LAYERS = Layers(TOPS, VP, VP / 1.7)


def fermat(depths, distance):
    """The least time through points at these depths, found by moving them sideways."""
    speeds = VP[np.maximum(np.searchsorted(TOPS, (depths[1:] + depths[:-1]) / 2, "right") - 1, 0)]

    def time(xs):
        return (np.hypot(np.diff([0, *xs, distance]), np.diff(depths)) / speeds).sum()

    return minimize(time, np.linspace(0, distance, len(depths))[1:-1], tol=1e-12).fun


@pytest.mark.parametrize("distance", [0, 2, 20, 60, 250])
@pytest.mark.parametrize("depth", [1, 8, 12, 20, 45])
def test_first_arrivals_are_fermats_through_a_slow_layer(depth, distance):
    paths = [[-0.5, *TOPS[depth > TOPS], depth]]
    for floor in TOPS[depth < TOPS]:
        down = TOPS[floor >= TOPS]
        paths.append([-0.5, *down, *down[down > depth][::-1], depth])
    least = min(fermat(np.array(path, float), distance) for path in paths)
    assert LAYERS.trace([0, 1], depth, -0.5, distance)[0] == pytest.approx(
        [least, 1.7 * least], abs=2e-3
    )


def test_slopes_are_those_of_the_times():
    depth, distance = np.random.default_rng(0).uniform([[-1], [1]], [[60], [200]], (2, 300))
    time, level, down = LAYERS.trace(0, depth, 0.4, distance)
    assert (LAYERS.trace(0, depth, 0.4, distance + 1e-3)[0] - time) / 1e-3 == pytest.approx(
        level, abs=1e-3
    )
    assert (LAYERS.trace(0, depth + 1e-3, 0.4, distance)[0] - time) / 1e-3 == pytest.approx(
        down, abs=1e-3
    )


def test_a_source_level_with_the_station_or_on_a_boundary():
    assert LAYERS.trace(0, [1, 1, 3, 3 + 1e-9], [1, 1, 3, 0], [0, 2, 30, 60])[0] == pytest.approx(
        [0, 0.5, 5, 10 + 3 * np.sqrt(1 / 16 - 1 / 36)], abs=1e-3
    )
    with pytest.raises(ValueError, match="below the last"):
        Layers(TOPS[::-1], VP, VP)


@pytest.mark.parametrize(("depth", "km"), [(5, 30), (15, 120), (10, 400), (80, 200)])
def test_the_default_model_agrees_with_taup(depth, km):
    theirs = [
        TauPyModel("iasp91").get_travel_times(depth, km / KM_PER_DEGREE, [group])[0].time
        for group in ("ttp", "tts")
    ]
    assert IASP91.rays([0, 1], depth, 0.0, km)[0] == pytest.approx(theirs, rel=0.006)
