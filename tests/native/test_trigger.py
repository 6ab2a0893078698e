from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from native.trigger import Bank, Edge, Pieces, Tuning

TUNING = Tuning((5, 25), 0.5, 30, 2, 4, 2)
TICK = 10**7


def ground(seconds, bursts=(), seed=0):
    random = np.random.default_rng(seed)
    size = np.full(100 * seconds, 10.0)
    for at, length, peak in bursts:
        size[100 * at : 100 * (at + length)] += peak * np.exp(-np.linspace(0, 3, 100 * length))
    return np.rint(size * random.normal(size=len(size)))


def edges(samples, cuts=(), order=None, delay=0):
    bank, found = Bank(delay), []
    bank.add_channel(100, TUNING, 0.25)
    bounds = sorted({0, *cuts, len(samples)})
    spans = list(pairwise(bounds))
    for now, n in enumerate(order or range(len(spans))):
        a, b = spans[n]
        found += bank.feed(Pieces.of([0], [a * TICK], [b - a], samples[a:b]), now).tolist()
    found += bank.feed(Pieces.joined([]), 1e9).tolist()
    return [(time / 1e9, Edge(kind)) for time, _, kind in found]


def onsets(samples):
    return [time for time, kind in edges(samples) if kind is Edge.ON]


QUAKES = ground(60, [(20, 5, 300), (40, 3, 60)])


def test_onsets_are_timed():
    assert onsets(QUAKES) == pytest.approx([20, 40], abs=0.2)


@given(st.sets(st.integers(1, 5999), max_size=40))
def test_the_cut_does_not_matter(cuts):
    assert edges(QUAKES, cuts) == edges(QUAKES)


def test_reordered_and_doubled_pieces_change_nothing():
    order = [n + shift for n in range(0, 60, 3) for shift in (2, 0, 0, 1, 2)]
    assert edges(QUAKES, range(0, 6000, 100), order, delay=6) == edges(QUAKES)


def test_a_swarm_does_not_blind_it():
    """ObsPy's plain recursive STA/LTA shows what would happen."""
    from obspy.signal.trigger import recursive_sta_lta

    starts = range(30, 630, 10)
    samples = ground(640, [(at, 4, 80 if n % 3 else 3000) for n, at in enumerate(starts)])
    assert onsets(samples) == pytest.approx(list(starts), abs=0.2)
    plain = recursive_sta_lta(samples, 50, 3000)
    assert sum(plain[100 * at : 100 * at + 100].max() > 4 for at in starts) <= len(starts) / 3


@pytest.mark.parametrize(
    ("first", "stop", "value", "is_added"),
    [
        (3000, 3001, 1e6, True),  # a spike
        (3000, 6000, 1e5, True),  # a step
        (3000, 3020, 1e5, True),  # a box
        (2000, 4000, 2**23, False),  # on its rail
        (2000, 4000, 0, False),  # dead
        (2000, 2100, np.nan, False),
    ],
)
def test_faults_are_no_onsets_and_it_hears_again_after_them(first, stop, value, is_added):
    samples = ground(60, [(50, 3, 200)]) + 5000
    samples[first:stop] = value + is_added * samples[first:stop]
    assert onsets(samples) == pytest.approx([50], abs=0.2)


def test_a_gap_with_a_new_offset_is_no_onset():
    samples = ground(60, [(50, 3, 200)])
    samples[3000:] += 1e6
    found = edges(samples, [2500, 3000], [0, 2])
    assert [kind for _, kind in found] == [Edge.FIT, Edge.UNFIT, Edge.FIT, Edge.ON, Edge.OFF]
    assert [time for time, _ in found[1:4]] == pytest.approx([25, 31, 50], abs=0.2)


def test_lasting_noise_lets_go_and_is_unfit_until_it_passes():
    samples = ground(900)
    samples[10_000:50_000] *= 20
    found = edges(samples)
    assert [kind for _, kind in found] == [Edge.FIT, Edge.ON, Edge.OFF, Edge.UNFIT, Edge.FIT]
    assert (found[2][0] < 220, 500 < found[4][0] < 560) == (True, True)


def test_pieces_that_do_not_fit_are_refused():
    bank = Bank(0)
    for _ in range(40):
        bank.add_channel(100, TUNING, 0.25)
    for channel, count in ((40, 5), (-1, 5), (0, 6), (0, -1)):
        with pytest.raises(ValueError, match="does not fit"):
            bank.feed(Pieces.of([channel], [0], [count], np.zeros(5)), 0)
