"""Between a Sensor, which is all that WIN knows of a response, and ObsPy's Response."""

import math
from typing import Any

import numpy as np

from centre_agent.formats.metadata import Sensor


def response_of(sensor: Sensor, rate: float) -> Any:
    """A pendulum's two poles; the digitizer is taken to be flat."""
    from obspy.core.inventory import response as seed

    frequency, poles, zeros = rate / 10, [], []
    if sensor.period:
        frequency = min(20 / sensor.period, rate / 5)
        omega = 2 * math.pi / sensor.period
        poles, zeros = (
            list(np.roots([1, 2 * sensor.damping * omega, omega**2]).astype(complex)),
            [0j, 0j],
        )
    s = 2j * math.pi * frequency
    shape = float(abs(s ** len(zeros) / np.prod([s - pole for pole in poles])))
    gain, units = sensor.counts_per_unit * shape, (sensor.unit, "COUNTS")
    stage = seed.PolesZerosResponseStage(
        *(1, gain, frequency, *units, "LAPLACE (RADIANS/SECOND)", frequency, zeros, poles),
        normalization_factor=1 / shape,
    )
    sensitivity = seed.InstrumentSensitivity(gain, frequency, *units)
    return seed.Response(instrument_sensitivity=sensitivity, response_stages=[stage])


def sensor_of(response: Any) -> Sensor | None:
    """The nearest pendulum: the pair of poles that makes the long-period corner."""
    overall = response and response.instrument_sensitivity
    if not (overall and overall.value and overall.input_units):
        return None
    unit = overall.input_units.upper()
    flat = Sensor(unit, overall.value, 0, 0)
    stage = next((s for s in response.response_stages if getattr(s, "poles", None)), None)
    if unit != "M/S" or stage is None or len(stage.poles) < 2:
        return flat
    scale = 2 * math.pi if "HERTZ" in stage.pz_transfer_function_type else 1
    a, b = sorted((complex(pole) * scale for pole in stage.poles), key=abs)[:2]
    if not (omega := math.sqrt(abs(a * b))):
        return flat
    s = 2j * math.pi * (overall.frequency or 1)
    gain = overall.value * abs((s - a) * (s - b) / s**2)
    return Sensor(unit, gain, 2 * math.pi / omega, -(a + b).real / (2 * omega))
