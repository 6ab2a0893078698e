"""Between a Sensor, which is all that WIN knows of a response, and ObsPy's Response."""

import copy
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from centre_agent.formats.metadata import Sensor

Transfer = Callable[[NDArray[np.float64]], NDArray[np.complex128]]  # from hertz to counts per metre

MOST_MISMATCH = 1.2  # of a response that can be trusted

_ASSUMED_FLAT = "Assumed flat: only the sensitivity is known."
_METRES = {"M": 1, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
_ORDERS = {"": 0, "S": 1, "SEC": 1, "S**2": 2, "S/S": 2, "S2": 2, "S^2": 2, "SEC**2": 2}


def response_of(sensor: Sensor, rate: float) -> Any:
    """A pendulum's two poles; the digitizer is taken to be flat."""
    if not sensor.period:
        return from_roots([], [], sensor.counts_per_unit, sensor.unit, rate / 10)
    poles, hertz = pendulum(sensor.period, sensor.damping), min(20 / sensor.period, rate / 5)
    return from_roots([0j, 0j], poles, sensor.counts_per_unit, sensor.unit, hertz)


def pendulum(period: float, damping: float) -> list[complex]:
    omega = 2 * math.pi / period
    return list(np.roots([1, 2 * damping * omega, omega**2]).astype(complex))


def from_roots(
    zeros: list[complex], poles: list[complex], constant: float, unit: str, hertz: float
) -> Any:
    """One stage from `unit` to counts, with its sensitivity stated at `hertz`."""
    from obspy.core.inventory import response as seed

    s = 2j * math.pi * hertz
    shape = abs(math.prod(s - zero for zero in zeros) / math.prod(s - pole for pole in poles))
    gain, units = float(constant * shape), (unit, "COUNTS")
    stage = seed.PolesZerosResponseStage(
        *(1, gain, hertz, *units, "LAPLACE (RADIANS/SECOND)", hertz, zeros, poles),
        normalization_factor=float(1 / shape),
    )
    sensitivity = seed.InstrumentSensitivity(gain, hertz, *units)
    return seed.Response(instrument_sensitivity=sensitivity, response_stages=[stage])


def with_stages(response: Any) -> Any:
    """A sensitivity without stages becomes a flat response, whose one stage says so."""
    overall = response and response.instrument_sensitivity
    if not (overall and overall.value) or response.response_stages:
        return response
    flat = from_roots([], [], overall.value, overall.input_units, overall.frequency or 1.0)
    flat.response_stages[0].description = _ASSUMED_FLAT
    return flat


def is_assumed_flat(response: Any) -> bool:
    """Whether only its sensitivity is known, before or after `with_stages`."""
    if not (response and getattr(response.instrument_sensitivity, "value", None)):
        return False
    return all(stage.description == _ASSUMED_FLAT for stage in response.response_stages[:1])


def sensor_of(response: Any) -> Sensor | None:
    """The nearest pendulum: the pair of poles that makes the long-period corner."""
    overall = response and response.instrument_sensitivity
    if not (overall and overall.value and overall.input_units and math.isfinite(overall.value)):
        return None
    unit = overall.input_units.upper()
    flat = Sensor(unit, float(overall.value), 0, 0)
    stage = next((s for s in response.response_stages if getattr(s, "poles", None)), None)
    if unit != "M/S" or stage is None or len(stage.poles) < 2 or not _is_high_pass(stage):
        return flat
    scale = 2 * math.pi if "HERTZ" in stage.pz_transfer_function_type else 1
    a, b = sorted((complex(pole) * scale for pole in stage.poles), key=abs)[:2]
    if not (omega := math.sqrt(abs(a * b))):
        return flat
    s = 2j * math.pi * (overall.frequency or 1)
    gain = overall.value * abs((s - a) * (s - b) / s**2)
    numbers = gain, 2 * math.pi / omega, -(a + b).real / (2 * omega)
    return Sensor(unit, *map(float, numbers)) if all(map(math.isfinite, numbers)) else flat


def _is_high_pass(stage: Any) -> bool:
    """As a pendulum is. Other poles are a filter's, or digital."""
    return "LAPLACE" in stage.pz_transfer_function_type and len(stage.zeros) >= 2


def transfer_of(response: Any) -> Transfer | None:
    """By the analogue stages, which is good below the digitizer's anti-alias filter.

    None unless it is of ground motion. The sign of its gain is kept.
    """
    overall = response and response.instrument_sensitivity
    if not (overall and overall.value and overall.input_units):
        return None
    if not (motion := ground_motion(overall.input_units)):
        return None
    stated = abs(analogue_shape(response, np.array([overall.frequency or 1.0]))[0])
    gain, order = overall.value / motion[0] / stated, motion[1]
    return lambda hertz: gain * analogue_shape(response, hertz) * (2j * math.pi * hertz) ** order


def ground_motion(unit: str) -> tuple[float, int] | None:
    """The metres in a unit such as NM/S, and how often it is differentiated in time."""
    length, _, per = unit.upper().partition("/")
    return (_METRES[length], _ORDERS[per]) if length in _METRES and per in _ORDERS else None


def is_volts(unit: str | None) -> bool:
    return (unit or "").upper() in ("V", "VOLT", "VOLTS")


def analogue_shape(response: Any, hertz: Any) -> Any:
    """The product of its poles and zeros, without any gain."""
    total = np.ones_like(hertz, complex)
    for stage in response.response_stages:
        if "LAPLACE" in (kind := getattr(stage, "pz_transfer_function_type", "")):
            s = 1j * hertz * (1 if "HERTZ" in kind else 2 * math.pi)
            total *= math.prod(s - complex(zero) for zero in stage.zeros)
            total /= math.prod(s - complex(pole) for pole in stage.poles)
    return total


def mismatch(response: Any, *, digital: bool) -> float:
    """The gain of its stages in the long periods, over what its sensitivity implies. Infinite if
    they cannot be evaluated. Without `digital`, such filters count by their stated gains."""
    transfer, hertz = transfer_of(response), np.array([0.03, 0.1])
    stages = response.response_stages if transfer else []
    if not (transfer and stages):
        return 1
    if not digital:
        response = copy.copy(response)
        response.response_stages = [_without_taps(stage) for stage in stages]
    try:
        with warnings.catch_warnings(action="ignore"):
            whole = response.get_evalresp_response_for_frequencies(
                hertz, "DISP", hide_sensitivity_mismatch_warning=True
            )
    except Exception:  # ObsPy lets out whatever a faulty response causes
        return math.inf
    return float(max(np.abs(whole / transfer(hertz)), key=lambda each: abs(math.log(each + 1e-30))))


def _without_taps(stage: Any) -> Any:
    from obspy.core.inventory.response import ResponseStage

    if "LAPLACE" in getattr(stage, "pz_transfer_function_type", ""):
        return stage
    numbers = stage.stage_sequence_number, stage.stage_gain, stage.stage_gain_frequency
    return ResponseStage(*numbers, stage.input_units, stage.output_units)
