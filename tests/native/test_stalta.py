import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.signal.trigger import recursive_sta_lta, trigger_onset

from hil.demo.story import RECORDING
from native.stalta import StaLta


def detector(rate=100, longest=600):
    return StaLta(rate, (1, 10), 1, 30, 5, 1.5, longest)


def switches(samples, cuts=(), **options):
    machine, found, first = detector(**options), [], 0
    for part in np.split(samples.astype(np.int32), sorted(cuts)):
        found += [(first + index, on) for index, on in machine.feed(part)]
        first += len(part)
    return found


def quake():
    samples = np.random.default_rng(0).normal(0, 100, 20_000)
    samples[9000:9800] *= 30
    return samples + 10**9


def test_onsets_agree_with_obspy_on_a_real_recording():
    (trace,) = obspy.read(str(RECORDING))
    onset = switches(trace.data)[0][0]
    trace.detrend("demean").filter("highpass", freq=1, corners=2).filter(
        "lowpass", freq=10, corners=2
    )
    theirs = trigger_onset(recursive_sta_lta(trace.data, 100, 3000), 5, 1.5)[0][0]
    assert abs(onset - theirs) <= 5


@settings(max_examples=25)
@given(st.lists(st.integers(0, 20_000) | st.integers(8995, 9020)))
def test_the_result_is_the_same_however_the_input_is_cut(cuts):
    (onset, on), (end, off) = found = switches(quake())
    assert (9000 <= onset < 9010, on, 9800 < end < 10_700, off) == (True, True, True, False)
    assert switches(quake(), cuts) == found


def test_a_dead_channel_does_not_trigger_on_its_last_bit():
    samples = np.zeros(20_000)
    samples[15_000:15_050:7] = 1
    assert switches(samples) == []


def test_noise_that_rises_for_good_triggers_once():
    samples = np.random.default_rng(0).normal(0, 100, 60_000)
    samples[9000:] *= 30
    (onset, _), (end, _) = switches(samples, longest=60)
    assert end - onset == 6000


def test_a_band_above_nyquist_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        detector(rate=1)
