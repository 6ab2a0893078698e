"""The response of a stream that a station derives: the recorded stream's, and our filters."""

import copy
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from obspy.core.inventory import response as seed

from centre_agent.formats.response import analogue_shape
from native.resample import REACH, weights
from protocol.streams import StreamId

_PASSBAND = 0.2  # of the rate: where the sensitivity is stated, at most


def decimated(response: Any, rates: Sequence[float], parent: StreamId) -> Any:
    """`response` with a stage for each step from one of the `rates` to the next."""
    overall, stages = response.instrument_sensitivity, list(response.response_stages)
    if not (overall and overall.value and stages):
        return None
    units = stages[-1].output_units or overall.output_units or "COUNTS"
    for rate, slower in pairwise(rates):
        stages.append(_filter(stages[-1].stage_sequence_number + 1, rate, slower, units, parent))
    # The recorded stream's sensitivity may be stated at a frequency that this one lacks.
    stated = overall.frequency or 0.0
    sensitivity = copy.copy(overall)
    if stated > (hertz := _PASSBAND * rates[-1]):
        there, here = np.abs(analogue_shape(response, np.array([stated, hertz])))
        sensitivity.value, sensitivity.frequency = float(overall.value * here / there), hertz
    return seed.Response(instrument_sensitivity=sensitivity, response_stages=stages)


def _filter(number: int, rate: float, slower: float, units: str, parent: StreamId) -> Any:
    """StationXML has only whole factors, so for another ratio the taps are at the next one."""
    factor = math.ceil(rate / slower - 1e-6)
    taps = weights(np.arange(1 - REACH * factor, REACH * factor) / factor)
    return seed.FIRResponseStage(
        *(number, 1.0, 0.0, units, units),
        symmetry="ODD",
        coefficients=taps[: REACH * factor].tolist(),
        description=f"Seisdial's filter from {rate:g} to {slower:g} Hz, derived from {parent}.",
        decimation_input_sample_rate=slower * factor,
        decimation_factor=factor,
        decimation_offset=0,
        decimation_delay=0.0,
        decimation_correction=0.0,
    )
