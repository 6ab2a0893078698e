"""A station's channels as ground motion along Z, R and T; or the reason why they will not do."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from obspy.geodetics import gps2dist_azimuth
from scipy import fft, signal

from centre_agent.detect.clipping import find_clipping
from centre_agent.earth.geodesy import Place
from centre_agent.formats.metadata import Channel
from centre_agent.formats.response import Transfer
from centre_agent.formats.win_names import ORIENTATIONS
from centre_agent.tensor.band import Band
from native.rays import Floats
from protocol.segment import Segment, join
from protocol.spans import Span
from protocol.times import SECOND

BEFORE = 200.0  # seconds before the origin that are of use
FINE = 4  # steps of a shift in each sample
_FASTEST_P, _SLOWEST_S = 8.5, 3.1  # km/s: between their arrivals a record must be whole
_MOST_HERTZ = 4.0
_CLIP_SPEED = 0.009  # m/s, near which broadband seismometers stop being linear
_CLIPPED = "is clipped"
_FULL_SCALE = 2**23
_LEAST_GAIN = 0.01  # at 0.02 Hz, of the gain at 1 Hz


class UnfitError(Exception):
    """Its text is the reason."""


class Trace(NamedTuple):
    """A channel as it was given."""

    channel: Channel
    segments: list[Segment]
    transfer: Transfer | None  # from metres to its samples
    is_counts: bool = True
    doubt: str = ""  # why its response cannot be trusted
    remark: str = ""


@dataclass
class Record:
    station: str
    distance: float
    azimuth: float  # from the source
    start: float  # seconds after the origin
    end: float
    period: float  # of the spectra, whose time is zero at the origin
    spectra: NDArray[np.complex128]  # of the velocity along Z, R and T
    lacking: dict[str, str] = field(default_factory=dict)  # components, each with the reason
    doubt: str = ""
    remark: str = ""

    @property
    def first_p(self) -> float:
        return self.distance / _FASTEST_P

    def filtered(self, band: Band, step: float) -> Floats:
        """FINE samples in each `step`. Times before the origin have negative indices."""
        size = round(self.period * FINE / step)
        spectra = self.spectra[:, : size // 2]
        gain = band.gain(np.arange(spectra.shape[1]) / self.period, step)
        return np.asarray(fft.irfft(spectra * gain, size) * FINE / step)


def records_of(
    traces: Iterable[Trace], origin: int, epicentre: Place, seconds: float
) -> tuple[list[Record], dict[str, str]]:
    """Of each station, the best sensor that will do; and why the other stations have none."""
    sensors: dict[tuple[str, str, str], list[Trace]] = defaultdict(list)
    for trace in traces:
        stream = trace.channel.stream
        sensors[stream.station_code, stream.location, stream.channel[:-1]].append(trace)
    records, reasons = dict[str, Record](), dict[str, str]()
    # Seismometers before accelerometers, and broad bands before short periods.
    for key in sorted(sensors, key=lambda key: (key[2][1:] == "N", key[2][:1] not in "BHLM", key)):
        try:
            if key[0] not in records:
                records[key[0]] = _record(sensors[key], origin, epicentre, seconds)
        except UnfitError as error:
            reasons.setdefault(key[0], str(error))
    found = sorted(records.values(), key=lambda record: record.distance)
    return found, {station: why for station, why in reasons.items() if station not in records}


def _record(traces: Sequence[Trace], origin: int, epicentre: Place, seconds: float) -> Record:
    site = next(filter(None, (trace.channel.position for trace in traces)), None)
    if site is None:
        raise UnfitError("its coordinates are not known")
    places = epicentre.latitude, epicentre.longitude, site.latitude, site.longitude
    metres, azimuth, back = gps2dist_azimuth(*places)
    km, period = metres / 1000, 2.0 ** math.ceil(math.log2(1.5 * (BEFORE + seconds)))
    needed = Span(*(origin + round(km / speed * SECOND) for speed in (_FASTEST_P, _SLOWEST_S)))
    wanted = Span(origin - round(BEFORE * SECOND), origin + round(seconds * SECOND))
    axes, spectra, spans, faults = [], [], [], []
    for trace in sorted(traces, key=lambda trace: trace.channel.stream):
        try:
            axis, segment = _axis(trace.channel, back), _whole(trace, wanted, needed)
            spectra.append(_spectrum(trace, segment, origin, needed.start, period))
        except UnfitError as error:
            faults.append(f"{trace.channel.stream.channel} {error}")
            continue
        axes.append(axis)
        spans.append(segment.span)
    # A component is known if the channels' directions span it.
    unmix = np.linalg.pinv(np.reshape(axes, (-1, 3)), rcond=0.2)
    is_known = (unmix @ np.reshape(axes, (-1, 3))).diagonal() > 0.995
    reason = faults[0] if faults else "its channels do not point three ways"
    if clipped := [fault for fault in faults if _CLIPPED in fault]:  # it spoils the others too
        raise UnfitError(clipped[0])
    if not is_known.any():
        raise UnfitError(reason)
    start, end = max(span.start for span in spans), min(span.end for span in spans)
    return Record(
        traces[0].channel.stream.station_code,
        km,
        azimuth,
        (start - origin) / SECOND,
        (end - origin) / SECOND,
        period,
        unmix @ np.array(spectra),
        {name: reason for name, known in zip("ZRT", is_known, strict=True) if not known},
        next((f"{t.channel.stream.channel} {t.doubt}" for t in traces if t.doubt), ""),
        max(trace.remark for trace in traces),
    )


def _axis(channel: Channel, back_azimuth: float) -> tuple[float, float, float]:
    """Its direction, in Z, R and T."""
    letter = channel.stream.channel[-1]
    if letter in "RT":
        return 0, letter == "R", letter == "T"
    usual = ORIENTATIONS.get(letter, (None, 0.0))
    azimuth = usual[0] if channel.azimuth is None else channel.azimuth
    dip = math.radians(usual[1] if channel.dip is None else channel.dip)
    if azimuth is None and math.cos(dip) > 1e-3:
        raise UnfitError("has no known orientation")
    turn = math.radians((azimuth or 0) - back_azimuth - 180)
    return -math.sin(dip), math.cos(dip) * math.cos(turn), math.cos(dip) * math.sin(turn)


def _whole(trace: Trace, wanted: Span, needed: Span) -> Segment:
    parts = [part for each in trace.segments if len(part := each.within(wanted))]
    timed = (Segment(p.stream, p.start, p.rate, p.samples.astype(float)) for p in parts)
    runs = list(join(sorted(timed, key=lambda part: part.start), SECOND))
    if not (
        inside := [run for run in runs if run.span.overlaps(Span(needed.start, needed.end + 1))]
    ):
        raise UnfitError("has no data while the waves pass")
    if len(inside) > 1 or not np.isfinite(inside[0].samples).all():
        raise UnfitError("has a gap or an overlap")
    if inside[0].start > needed.start:
        raise UnfitError("begins after P")
    if inside[0].end < needed.end:
        raise UnfitError("ends before the surface waves have passed")
    return inside[0]


def _spectrum(
    trace: Trace, segment: Segment, origin: int, first_p: int, period: float
) -> NDArray[np.complex128]:
    if trace.transfer is None:
        raise UnfitError("has no response")
    quiet, rate = max(segment.index_from(first_p), 1), float(segment.rate)
    if rate < 0.5:
        raise UnfitError("has too few samples a second")
    _check(trace, trace.transfer, segment.samples, quiet, rate)
    samples = segment.samples - segment.samples[:quiet].mean()
    for part, count in ((samples, quiet // 4), (samples[::-1], round(2 * rate))):
        part[:count] *= signal.windows.hann(2 * count)[: min(count, len(part))]
    bins = round(_MOST_HERTZ * period)
    hertz, found = np.arange(1, bins) / period, np.zeros(bins, complex)
    spectrum = fft.rfft(samples, round(period * rate))[1:bins] / rate
    s = 2j * np.pi * hertz[: len(spectrum)]
    delay = np.exp(-s * (segment.start - origin) / SECOND)
    found[1 : 1 + len(s)] = spectrum * delay * s / trace.transfer(hertz[: len(s)])
    return found


def _check(trace: Trace, transfer: Transfer, samples: Floats, quiet: int, rate: float) -> None:
    if not np.ptp(samples[quiet:]):
        raise UnfitError("is dead")
    flats = np.diff(np.flatnonzero(np.diff(samples[quiet:], prepend=np.nan, append=np.nan)))
    if flats.max() > max(5 * rate, 50):
        raise UnfitError("has a gap that was filled in")
    if (clipping := find_clipping(samples)) and clipping.spans[-1][1] > quiet:
        raise UnfitError(_CLIPPED)
    if not trace.is_counts:
        return
    peak, hertz = np.abs(samples).max(), np.array([0.02, 0.3, 1.0])
    slow, middle, fast = np.abs(transfer(hertz)) / (2 * np.pi * hertz)
    is_seismometer = middle > 0.7 * fast
    if 0.8 * _FULL_SCALE < peak <= _FULL_SCALE or (is_seismometer and peak / fast > _CLIP_SPEED):
        raise UnfitError(f"{_CLIPPED}, or nearly")
    if slow < _LEAST_GAIN * fast:
        raise UnfitError("is a short-period sensor")
