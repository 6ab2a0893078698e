"""An instrument as an operator describes it, in a few lines of TOML."""

import copy
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from centre_agent.formats.inventories import read_inventory
from centre_agent.formats.response import from_roots, is_volts, pendulum, with_stages
from centre_agent.formats.stationxml import channel_nodes
from protocol.errors import FormatError, UsageError
from protocol.host.reading import read_file
from protocol.host.settings import between

_UNITS = {"m/s": "M/S", "m/s2": "M/S**2", "m": "M", "Pa": "PA"}
_MOST_ROOTS = 100


def _signed(value: float) -> float:
    if not (value and abs(value) < 1e30):
        raise ValueError("must be a number other than 0")
    return value


@dataclass(frozen=True)
class InstrumentDescription:
    """A sensor in one of four ways, and the digitizer behind it."""

    name: str = ""
    unit: Literal["m/s", "m/s2", "m", "Pa"] = "m/s"
    sensitivity: Annotated[float, _signed] | None = None  # volts per unit
    gain: Annotated[float, _signed] | None = None  # counts per volt
    period: Annotated[float, between(1e-4, 1e4)] | None = None
    damping: Annotated[float, between(0.01, 100)] | None = None
    poles: list[list[float]] | None = None  # pairs of real and imaginary parts, in rad/s
    zeros: list[list[float]] | None = None
    frequency: Annotated[float, between(1e-4, 1e4)] | None = None  # of the sensitivity
    resp: str | None = None

    def __post_init__(self) -> None:
        has_roots = self.poles is not None or self.zeros is not None
        if sum(map(bool, (self.period or self.damping, has_roots, self.resp))) > 1:
            raise ValueError("give only one of period and damping, poles and zeros, or resp")
        if self.resp:
            if self.sensitivity or self.frequency:
                raise ValueError("the resp file has the sensitivity, so leave it out here")
            return
        if not (self.sensitivity and self.gain):
            raise ValueError(
                "give sensitivity in volts per unit and gain in counts per volt; "
                "for a sensitivity in counts, gain = 1"
            )
        if bool(self.period) != bool(self.damping):
            raise ValueError("period and damping go together")
        if has_roots and not (self.poles and self.zeros is not None and self.frequency):
            raise ValueError("poles, zeros and the sensitivity's frequency go together")
        _check_roots("poles", self.poles or [])
        _check_roots("zeros", self.zeros or [])
        if any(real >= 0 for real, _ in self.poles or []):
            raise ValueError("a pole's real part must be negative")

    def response(self, folder: Path, rate: float) -> Any:
        """As ObsPy's Response. A relative `resp` lies in `folder`."""
        if self.resp:
            return self._digitized(_only_response(folder / self.resp))
        assert self.sensitivity
        assert self.gain
        counts, unit = self.sensitivity * self.gain, _UNITS[self.unit]
        if self.poles and self.frequency:
            zeros, poles = ([complex(*x) for x in xs] for xs in (self.zeros or [], self.poles))
            shape = from_roots(zeros, poles, 1, unit, self.frequency).instrument_sensitivity.value
            return from_roots(zeros, poles, counts / shape, unit, self.frequency)
        if not (self.period and self.damping):
            return _sensitivity_alone(counts, unit, self.frequency or min(1, rate / 5))
        poles = pendulum(self.period, self.damping)
        if self.unit in ("m/s", "m"):  # flat above its natural frequency
            zeros, constant, hertz = [0j, 0j], counts, min(20 / self.period, rate / 5)
        else:
            zeros, constant, hertz = [], counts * (2 * math.pi / self.period) ** 2, 1.0
        if self.frequency:  # the sensitivity is stated there, and not on the plateau
            hertz = self.frequency
            constant = (
                counts / from_roots(zeros, poles, 1, unit, hertz).instrument_sensitivity.value
            )
        return from_roots(zeros, poles, constant, unit, hertz)

    def _digitized(self, response: Any) -> Any:
        """A sensor's own file ends in volts or, as the NRL's do, in one count a volt."""
        response = copy.deepcopy(with_stages(response))
        stages, overall = response.response_stages, response.instrument_sensitivity
        if is_volts(stages[-1].output_units):
            stages.append(_unit_digitizer(stages[-1].stage_sequence_number + 1, overall.frequency))
        last = stages[-1]
        if (is_volts(last.input_units) and last.stage_gain == 1) != bool(self.gain):
            raise UsageError(
                f"{self.resp} has a digitizer already; leave out gain"
                if self.gain
                else f"{self.resp} is of a sensor alone; give the gain, in counts per volt"
            )
        if self.gain:
            last.stage_gain, overall.value = self.gain, overall.value * self.gain
            overall.output_units, overall.output_units_description = "COUNTS", None
        return response


def _unit_digitizer(number: int, hertz: float) -> Any:
    from obspy.core.inventory.response import CoefficientsTypeResponseStage

    return CoefficientsTypeResponseStage(
        *(number, 1.0, hertz, "V", "COUNTS", "DIGITAL"),
        numerator=[],
        denominator=[],
        decimation_input_sample_rate=1.0,
        decimation_factor=1,
        decimation_offset=0,
        decimation_delay=0.0,
        decimation_correction=0.0,
    )


def _check_roots(name: str, roots: list[list[float]]) -> None:
    if len(roots) > _MOST_ROOTS or any(len(x) != 2 or not abs(complex(*x)) < 1e9 for x in roots):
        raise ValueError(f"{name} are pairs of real and imaginary parts: [[-4.44, 4.44], ...]")
    for real, imaginary in roots:
        if roots.count([real, imaginary]) != roots.count([real, -imaginary]):
            raise ValueError(f"{name} lack [{real:g}, {-imaginary:g}]; list both of each pair")


def _sensitivity_alone(counts: float, unit: str, hertz: float) -> Any:
    from obspy.core.inventory import InstrumentSensitivity, Response

    return Response(instrument_sensitivity=InstrumentSensitivity(counts, hertz, unit, "COUNTS"))


def _only_response(path: Path) -> Any:
    try:
        described = read_inventory(read_file(path), name="XX.STA..CHA")
    except (OSError, FormatError) as error:
        raise UsageError(f"{path}: {getattr(error, 'strerror', error)}") from None
    nodes = channel_nodes(described.document).values() if described else ()
    found = [node.channel.response for node in nodes]
    found = [r for r in found if r and getattr(r.instrument_sensitivity, "value", None)]
    if not found:
        raise UsageError(f"{path} has no response; name a RESP, StationXML or pole-zero file")
    if any(response != found[0] for response in found):
        raise UsageError(f"{path} has several different responses; import it, or cut one out")
    return found[0]
