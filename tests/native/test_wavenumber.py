import numpy as np
import pytest

from centre_agent.tensor import greens
from centre_agent.tensor.greens import NAMES, Sampling
from native import wavenumber

SHORT = Sampling(1, 128)
ROCK = [6.0, 3.5, 2.7, 1e9, 1e9]


def test_an_explosion_in_a_half_space_leaves_mogis_displacement():
    depth, km = 8, np.array([5.0, 20])
    traces = greens.compute(np.array([[0, *ROCK]]), [depth], km, SHORT)[0]
    found = traces[:, [NAMES.index("ZEX"), NAMES.index("REX")], :100].sum(axis=-1)
    modulus, poisson = 2700 * 6000.0**2, (36 - 24.5) / (2 * (36 - 12.25))
    size = (1 - poisson) / (np.pi * modulus) / (1e3 * np.hypot(km, depth)) ** 3
    assert found == pytest.approx(1e3 * np.transpose([depth * size, km * size]), rel=0.02, abs=0)


def test_boundaries_between_equal_layers_change_nothing():
    whole, cut = (np.array([[top, *ROCK] for top in tops]) for tops in ([0], [0, 2, 8, 9, 40]))
    a, b = (greens.compute(media, [0, 1, 8, 50], [30, 100], SHORT) for media in (whole, cut))
    assert np.abs(a - b).max() < 1e-4 * np.abs(a).max()


def test_a_source_on_a_boundary_is_in_the_lower_layer():
    above, on, below = greens.compute(
        greens.media_of(greens.FNET), [17.999, 18, 18.001], [60], SHORT
    )
    assert np.abs(on - below).max() < 0.01 * np.abs(on).max() < np.abs(on - above).max()


def test_threads_give_the_same():
    media = greens.media_of(greens.FNET)
    assert np.array_equal(*(greens.compute(media, [5], [50], SHORT, threads) for threads in (1, 3)))


@pytest.mark.parametrize(("layers", "depths"), [(0, [1]), (201, [1]), (1, [2, 1])])
def test_what_does_not_fit_is_refused(layers, depths):
    with pytest.raises(ValueError, match="layer"):
        wavenumber.terms(np.ones((layers, 6)), 1, 0.1, np.ones(3), np.array(depths, float))
