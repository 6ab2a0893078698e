"""SAC, through ObsPy. Samples and every number in the header are float32."""

import io
import math
import re
import struct
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from centre_agent.earth.geodesy import KM_PER_DEGREE
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.metadata import Channel, Sensor
from centre_agent.formats.recording import (
    Recording,
    as_archived,
    as_written,
    header_position,
    rate_of_interval,
)
from protocol.errors import FormatError
from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.text import decode_text, head_of
from protocol.times import MICROSECOND, SECOND, from_datetime, to_datetime

_HEADER_LENGTH = 632
_FOOTER_LENGTH = 176  # version 7 repeats 22 numbers as float64, of which B is the second
_VERSION_OFFSET = 304
_TIME_SERIES = 1
_MOST_METRES = 10  # a second, or a second squared, from peak to peak
_MAGNITUDES = {"mb": "imb", "ms": "ims", "ml": "iml", "mw": "imw", "md": "imd"}
_CODES = ("knetwk", "kstnm", "khole", "kcmpnm")
# The alphanumeric form: 14 lines of floats, 8 of integers with the version, and 8 of names.
_ALPHANUMERIC = re.compile(r"(?:[-+.\deE ]{20,90}\n){14}[-\d ]+\n *-?\d+ +[67] [-\d ]+\n")
_NUMBER_LINES, _HEADER_LINES = 22, 30
_STATED_UNITS = {6: "nm", 7: "nm/s", 8: "nm/s²"}  # by IDEP
_HINET_UNITS = {"nm/s": "M/S", "nm/s²": "M/S**2"}
_HINET_NAME = re.compile(r"[A-Z]{1,2}\.\w+ [a-z]?[UZNEXY]")  # its tiltmeters are LN and LE


def is_sac(data: bytes) -> bool:
    return _byte_order(data) is not None


def is_alphanumeric_sac(data: bytes) -> bool:
    return bool(_ALPHANUMERIC.match(head_of(data)))


def read_sac(data: bytes) -> tuple[Segment, Channel]:
    """The trace under the file's own codes, and what its header says of the channel."""
    trace = read_sac_recording(data)
    if not trace.station or not trace.component:
        raise FormatError("this SAC file names no station or no channel; set KSTNM and KCMPNM")
    return trace.named(StreamId(trace.network, trace.station, trace.location, trace.component))


def read_sac_recording(data: bytes) -> Recording:
    """Of binary or alphanumeric SAC."""
    data = data if is_sac(data) else _as_binary(data)
    header = _read_header(data)
    if header.get("iftype", _TIME_SERIES) != _TIME_SERIES or header.get("leven") == 0:
        raise FormatError("this SAC file is not an evenly sampled time series")
    order, count = _byte_order(data), int(header.get("npts", 0))
    if count <= 0:
        raise FormatError("this SAC file has no samples")
    end = _HEADER_LENGTH + 4 * count
    if len(data) != end + _FOOTER_LENGTH * (header["nvhdr"] == 7):
        raise FormatError(f"this SAC file's {len(data)} bytes do not fit its NPTS of {count}")
    delta, begin = float(header.get("delta", 0)), float(header.get("b", 0))
    if not 0 < delta < math.inf:
        raise FormatError(f"this SAC file's DELTA of {delta:g} is no sample interval")
    if len(data) > end:
        precise = struct.unpack_from(f"{order}d", data, end + 8)[0]
        begin = precise if math.isclose(precise, begin, rel_tol=2**-23) else begin
    codes = (header.get(name, "").split("\0")[0].strip() for name in _CODES)
    network, station, location, component = ("" if c in ("--", "-12345") else c for c in codes)
    incidence = _decimal(header, "cmpinc")  # from the upward vertical
    samples = as_archived(np.frombuffer(data, f"{order}f4", count, _HEADER_LENGTH))
    trace = Recording(
        *(network, station, location, component),
        _start(header, begin),
        rate_of_interval(delta),
        samples,
        header_position(*(_decimal(header, name) for name in ("stla", "stlo", "stel"))),
        depth=_decimal(header, "stdp"),
        azimuth=_decimal(header, "cmpaz"),
        dip=None if incidence is None else incidence - 90,
        is_scaled=bool((samples[np.isfinite(samples)] % 1).any()),
        stated_unit=_STATED_UNITS.get(header.get("idep", 0), ""),
    )
    if header.get("scale", 1) in (0, 1) and _is_in_nanometres(trace):
        return replace(trace, sensor=Sensor(_HINET_UNITS[trace.stated_unit], 1e9, 0, 0))
    return trace


def _is_in_nanometres(trace: Recording) -> bool:
    """Many programs set IDEP for counts or metres. Hi-net's converter always scales to nm."""
    return bool(
        trace.is_scaled
        and trace.stated_unit in _HINET_UNITS
        and not trace.network
        and _HINET_NAME.fullmatch(f"{trace.station} {trace.component}")
        # A smaller record may have been turned into metres since.
        and np.ptp(trace.samples[np.isfinite(trace.samples)]) > _MOST_METRES
    )


def write_sac(
    segment: Segment, channel: Channel, event: tuple[str, Hypocentre] | None = None
) -> bytes:
    """The reference time takes the milliseconds and B the rest, so the start is exact to 1 µs."""
    from obspy.geodetics import gps2dist_azimuth
    from obspy.io.sac import SACTrace

    stream, place = segment.stream, channel.position
    start = to_datetime(segment.start + MICROSECOND // 2)
    header = {
        "delta": float(1 / segment.rate),
        "nzyear": start.year,
        "nzjday": start.timetuple().tm_yday,
        "nzhour": start.hour,
        "nzmin": start.minute,
        "nzsec": start.second,
        "nzmsec": start.microsecond // 1000,
        "b": start.microsecond % 1000 / 1e6,
        "knetwk": stream.network or None,
        "kstnm": stream.station,
        "khole": stream.location or None,
        "kcmpnm": stream.channel,
        "stla": place and place.latitude,
        "stlo": place and place.longitude,
        "stel": place and place.elevation,
        "stdp": channel.depth,
        "cmpaz": channel.azimuth,
        "cmpinc": None if channel.dip is None else channel.dip + 90,
        "lcalda": True,  # distance and azimuth follow once the user sets an event
    }
    if event:
        name, h = event
        header |= {
            "kevnm": name if len(name) <= 16 else name[2:].replace("T", "")[:16],
            "o": (h.time - from_datetime(start)) / SECOND + start.microsecond % 1000 / 1e6,
            "evla": h.latitude,
            "evlo": h.longitude,
            "evdp": h.depth,  # kilometres
            "mag": h.magnitude,
            "imagtyp": _MAGNITUDES.get(h.magnitude_type.lower()[:2]),
        }
    known = {name: value for name, value in header.items() if value is not None}
    file = io.BytesIO()
    trace = SACTrace(data=segment.samples.astype(np.float32), **known)
    if event and place:
        metres, trace.az, trace.baz = gps2dist_azimuth(
            h.latitude, h.longitude, place.latitude, place.longitude
        )
        trace.dist, trace.gcarc = metres / 1000, metres / 1000 / KM_PER_DEGREE
    trace.write(file, byteorder="little")
    return file.getvalue()


def rounded_by_sac(segment: Segment) -> int:
    """How many of the samples float32 cannot hold exactly."""
    samples = segment.samples
    return int(np.count_nonzero((samples.astype(np.float32) != samples) & ~np.isnan(samples)))


def _byte_order(data: bytes) -> str | None:
    if len(data) >= _HEADER_LENGTH:
        for order in "<>":
            if struct.unpack_from(f"{order}i", data, _VERSION_OFFSET)[0] in (6, 7):
                return order
    return None


def _read_header(data: bytes) -> dict[str, Any]:
    """The fields that are set."""
    from obspy.io.sac import arrayio

    floats, integers, strings, _ = arrayio.read_sac(io.BytesIO(data), headonly=True)
    return dict(arrayio.header_arrays_to_dict(floats, integers, strings, encoding="latin-1"))


def _as_binary(data: bytes) -> bytes:
    """ObsPy's reader fails unless the last line of samples is full."""
    *lines, rest = decode_text(data, lenient=True).split("\n", _HEADER_LINES)
    numbers = " ".join(lines[:_NUMBER_LINES]).split()
    names = "".join(line.ljust(24)[:24] for line in lines[_NUMBER_LINES:])
    try:
        floats, integers = np.array(numbers[:70], "<f4"), np.array(numbers[70:], "<i4")
        header = floats.tobytes() + integers.tobytes() + names.encode("ascii", "replace")
        samples = np.array(rest.split(), "<f8")
    except (ValueError, OverflowError):
        raise FormatError("this alphanumeric SAC file has words among its numbers") from None
    if len(header) != _HEADER_LENGTH or not is_sac(header):
        raise FormatError("this alphanumeric SAC file's header is not whole")
    version, count = integers[[6, 9]].tolist()
    if len(samples) != count + _FOOTER_LENGTH // 8 * (version == 7):
        raise FormatError(f"this SAC file's {len(samples)} samples do not fit its NPTS of {count}")
    return header + samples[:count].astype("<f4").tobytes() + samples[count:].tobytes()


def _start(header: dict[str, Any], begin: float) -> int:
    from obspy.io.sac.util import SacError, get_sac_reftime

    try:
        with warnings.catch_warnings(action="ignore"):  # that a two-digit year is taken as 19xx
            reference: int = get_sac_reftime(header).ns
        return reference + round(begin * SECOND / MICROSECOND) * MICROSECOND
    except (SacError, ValueError, OverflowError):
        raise FormatError("this SAC file has no valid time; set NZYEAR to NZMSEC, and B") from None


def _decimal(header: dict[str, Any], name: str) -> float | None:
    return as_written(header.get(name, math.nan))
