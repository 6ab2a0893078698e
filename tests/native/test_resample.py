import numpy as np
import pytest

from native.resample import REACH, resample

TIMES = np.arange(2000, dtype=np.int64) * 10
REACH_NS = REACH * 50


def test_a_full_scale_offset_passes_exactly():
    for level in (-(2**31), 2**31 - 1):
        out = resample(TIMES, np.full(2000, level, np.int32), TIMES[500:1500:7] + 3, REACH_NS)
        assert set(out) == {level}


def test_overshoot_clips_rather_than_wraps():
    step = np.where(TIMES < 10_000, -(2**31), 2**31 - 1).astype(np.int32)
    out = resample(TIMES, step, TIMES[500:1500], REACH_NS)
    assert (out[:490] < 0).all()
    assert (out[510:] > 0).all()


def test_an_instant_out_of_reach_is_an_error():
    with pytest.raises(ValueError, match="reach"):
        resample(TIMES, np.zeros(2000, np.int32), np.array([10**9]), REACH_NS)


def test_reused_weights_give_what_fresh_ones_would():
    rng = np.random.default_rng(0)
    samples = rng.integers(-(2**30), 2**30, 2000).astype(np.int32)
    times = TIMES.copy()
    times[[700, 1300, 1301]] += 3  # windows with the same ends, but uneven within
    at = TIMES[250:1750:5]
    singly = [resample(times, samples, at[k : k + 1], REACH_NS)[0] for k in range(len(at))]
    assert list(resample(times, samples, at, REACH_NS)) == singly
