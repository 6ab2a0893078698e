"""The waveform formats that ObsPy reads for us, known by their content. Its pickles are not one."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from centre_agent.earth.zones import JST
from centre_agent.formats import gcf, knet
from centre_agent.formats.obspy_readers import DATA_FILE, read_traces
from centre_agent.formats.recording import (
    Recording,
    as_archived,
    as_written,
    header_position,
    rate_of_interval,
)
from protocol.errors import FormatError
from protocol.mseed import checked_rate
from protocol.segment import exact_rate
from protocol.text import MOST_BYTES, counted, decode_text, head_of, printable
from protocol.times import DAY, to_datetime

# By its name, part of a file in the same folder: from an offset, and at most so many bytes.
ReadBeside = Callable[[str, int, int], bytes | None]


class WaveformFormat(NamedTuple):
    plug_in: str  # ObsPy's name for it
    title: str
    sign: str  # a pattern for its beginning
    zone: tzinfo | None = UTC  # of its times; None if it does not define one


class Waveforms(NamedTuple):
    format: WaveformFormat
    recordings: list[Recording]
    remarks: list[str]
    problems: list[str]  # what is missing


# ObsPy's own checks on text would claim tables, so these patterns take their place.
_TEXT = (
    WaveformFormat("KNET", "K-NET ASCII", r"Origin Time .*\n(.*\n){4}Station Code ", JST),
    WaveformFormat("GSE2", "GSE2", r"(.*\n){0,100}?WID2 \d{4}/[ \d]\d/"),
    WaveformFormat("GSE1", "GSE1", r"(XW01.*\n(.*\n){0,100}?)?WID1 +\d{7} "),
    WaveformFormat("SLIST", "SLIST", r"TIMESERIES \S+, .*\bSLIST\b"),
    WaveformFormat("TSPAIR", "TSPAIR", r"TIMESERIES \S+, .*\bTSPAIR\b"),
    WaveformFormat("SH_ASC", "Seismic Handler ASCII", r"DELTA: +[\d.]"),
    WaveformFormat("Q", "Seismic Handler Q", r"43981[ \d]{2}.*\n(.*\n){0,99}?\d\d\|"),
    WaveformFormat("CSS", "CSS", r"(?=.{283}$).{16}[ \d-]{10}[\d.]{2}.{115}[a-t][\d#] "),
    WaveformFormat("NNSA_KB_CORE", "NNSA KB Core", r"(?=.{287}$).{27}\..{116}[a-t][\d#] "),
)
# Here ObsPy's check follows the pattern. The least telling come last.
_BINARY = (
    WaveformFormat("SEISAN", "SEISAN", r"K?P|\0{3}P|\0{7}P"),
    WaveformFormat("PDAS", "PDAS", r"DATASET", None),
    WaveformFormat("KINEMETRICS_EVT", "Kinemetrics EVT", r"K"),
    WaveformFormat("REFTEK130", "Reftek 130", r"[A-Z]{2}"),
    WaveformFormat("SEG2", "SEG-2", r"U:|:U", None),
    WaveformFormat("WAV", "WAV", r"RIFF", None),
    WaveformFormat("Y", "Nanometrics Y", r"[IM]\x1f"),
    WaveformFormat("RG16", "Fairfield RG16", r"..\x80\x58"),
    WaveformFormat("DMX", "DMX", r"S6"),
    WaveformFormat("AH", "AH", r"\0\0(\0\x06|\x04\x4c)", None),
    WaveformFormat("CYBERSHAKE", "CyberShake", r"12\.10"),
    WaveformFormat("SEGY", "SEG-Y", r".{3224}(\0[\x01-\x10]|[\x01-\x10]\0)", None),
    WaveformFormat("GCF", "GCF", r""),
    WaveformFormat("SU", "Seismic Unix", r"", None),
    WaveformFormat("ALSEP_PSE", "Apollo PSE", r"\0[\x01\x02]\0[\x0b-\x11]"),
    WaveformFormat("ALSEP_WTN", "Apollo WTN", r"\0\x03"),
    WaveformFormat("ALSEP_WTH", "Apollo WTH", r"\0\x04"),
)
_FLOAT32_INTERVALS = ("AH", "GSE1", "CYBERSHAKE")
_UNIVERSAL = (2, 4)  # SEG-Y's codes for GMT and UTC
_CODES = ("network", "station", "location", "channel")
_APOLLO_YEARS = range(1969, 1978)
_WFDISC_SHIFTS = {"CSS": 0, "NNSA_KB_CORE": 1}  # of the columns below
_COUNT, _FOLDER, _FILE, _OFFSET = (79, 87), (148, 212), (213, 245), (246, 256)
_WIDTH, _WIDEST_SAMPLE = (
    144,
    24,
)  # the column with a binary sample's bytes; the most for one in text
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]")


def is_text_waveform(head: bytes) -> bool:
    return _text_format(head) is not None


def is_binary(head: bytes) -> bool:
    return bool(_CONTROL.search(head_of(head)))


def read_waveforms(data: bytes, name: str, beside: ReadBeside) -> Waveforms | None:
    """None if `data` is of another kind."""
    if not (form := _text_format(data)):
        return _read_binary(data) if is_binary(data) else None
    try:
        text = decode_text(data, lenient=True).lstrip("\n")
        traces = _text_traces(form, text, name, beside)
        found = _converted(form, traces)
        if found.problems and not text.endswith("\n"):
            raise FormatError("it is cut short within a line")
        if form.plug_in != "KNET":
            return found
        surface = (other := knet.surface_name(name)) and beside(other, 0, 1000)
        trace = knet.described(
            found.recordings[0], traces[0].stats.knet, text, head_of(surface or b"")
        )
        return Waveforms(form, [trace], [], [])
    except FormatError as error:
        raise FormatError(f"as {form.title}, {error}") from None


def files_named(data: bytes, name: str) -> set[str]:
    """The files that hold the samples, if this one is only their header."""
    form = _text_format(data)
    if form and form.plug_in in _WFDISC_SHIFTS:
        lines = decode_text(data, lenient=True).split("\n")
        return {_wfdisc_file(line, _WFDISC_SHIFTS[form.plug_in]) for line in lines if line.strip()}
    return set(_q_files(name)) if form and form.plug_in == "Q" else set()


def _text_format(data: bytes) -> WaveformFormat | None:
    head = head_of(data).lstrip("\n")
    return next((form for form in _TEXT if re.match(form.sign, head, re.MULTILINE)), None)


def _read_binary(data: bytes) -> Waveforms | None:
    head = data[:4000].decode("latin-1")
    for form in (form for form in _BINARY if re.match(form.sign, head, re.DOTALL)):
        try:
            if form.plug_in == "GCF":
                if found := _read_gcf(form, data):
                    return found
                continue
            traces = read_traces(form.plug_in, data, is_unsure=True)
            if traces is not None and _is_plausible(form, traces):
                return _converted(form, traces)
        except FormatError as error:
            raise FormatError(f"as {form.title}, {error}") from None
    return None


def _read_gcf(form: WaveformFormat, data: bytes) -> Waveforms | None:
    blocks = gcf.sorted_blocks(data)
    if not blocks or (traces := read_traces(form.plug_in, blocks.sound, is_unsure=True)) is None:
        return None
    found, count = _converted(form, traces), blocks.status_count
    remarks = [f"passed over {counted(count, 'status block')}"] * bool(count)
    return found._replace(remarks=found.remarks + remarks, problems=blocks.problems)


def _is_plausible(form: WaveformFormat, traces: list[Any]) -> bool:
    """Apollo's tapes are known by two bytes."""
    if not form.plug_in.startswith("ALSEP"):
        return True
    return bool(traces) and to_datetime(traces[0].stats.starttime.ns).year in _APOLLO_YEARS


def _text_traces(form: WaveformFormat, text: str, name: str, beside: ReadBeside) -> list[Any]:
    samples = b""
    if form.plug_in in _WFDISC_SHIFTS:
        return _wfdisc_traces(form, text, beside)
    if form.plug_in == "Q":
        samples = _samples_in(_q_files(name), 0, MOST_BYTES, beside)
    elif form.plug_in.startswith("GSE"):
        text = re.sub(r"(?m)^[+\-0-9A-Za-z]{81,}$", _wrapped, text)
    return read_traces(form.plug_in, text.encode("ascii", "replace"), samples) or []


def _wrapped(line: re.Match[str]) -> str:
    """ObsPy's buffer for a line of compressed samples holds 80."""
    return "\n".join(re.findall(".{1,80}", line[0]))


def _q_files(name: str) -> list[str]:
    return [f"{PurePosixPath(name).stem}.{ending}" for ending in ("QBN", "qbn")]


def _wfdisc_traces(form: WaveformFormat, text: str, beside: ReadBeside) -> list[Any]:
    """What the lines need of each file is copied to one, and they are made to name that."""
    shift, lines = _WFDISC_SHIFTS[form.plug_in], list(filter(str.strip, text.split("\n")))
    counts, files, samples = [], defaultdict[str, list[tuple[int, int, int]]](list), bytearray()
    for number, line in enumerate(lines):
        count, offset = (_cell(line, place, shift) for place in (_COUNT, _OFFSET))
        if not (count.isdecimal() and offset.isdecimal()):
            raise FormatError(f"line {number + 1} has no number of samples, or no offset")
        width = int(line[_WIDTH + shift]) if line[_WIDTH + shift] in "248" else _WIDEST_SAMPLE
        counts.append(int(count))
        end = int(offset) + width * int(count)
        files[_wfdisc_file(line, shift)].append((int(offset), end, number))
    for name, parts in files.items():
        first, end = min(parts)[0], max(end for _, end, _ in parts)
        if len(samples) + end - first > MOST_BYTES:
            raise FormatError(f"its samples are over {MOST_BYTES // 10**6} MB; split its lines")
        for start, _, number in parts:
            line, where = (
                lines[number],
                f"{'.':64} {DATA_FILE:32} {len(samples) + start - first:10}",
            )
            lines[number] = line[: _FOLDER[0] + shift] + where + line[_OFFSET[1] + shift :]
        samples += (found := _samples_in([name], first, end - first, beside))
        is_text = any(lines[n][_WIDTH + shift] not in "248" for _, _, n in parts)
        if len(found) < end - first and not is_text:
            raise FormatError(f"its samples in {printable(name)} are cut short")
    traces = read_traces(form.plug_in, "\n".join(lines).encode("ascii", "replace"), bytes(samples))
    if [len(trace) for trace in traces or ()] != counts:
        raise FormatError("its samples are cut short")
    return traces or []


def _cell(line: str, place: tuple[int, int], shift: int) -> str:
    return line[place[0] + shift : place[1] + shift].strip()


def _wfdisc_file(line: str, shift: int) -> str:
    return posixpath.normpath(posixpath.join(*(_cell(line, at, shift) for at in (_FOLDER, _FILE))))


def _samples_in(names: list[str], offset: int, most: int, beside: ReadBeside) -> bytes:
    for name in names:
        if (found := beside(name, offset, most)) is not None:
            return found
    raise FormatError(f"its samples are in {printable(names[0])}, which is not within its folder")


def _converted(form: WaveformFormat, traces: list[Any]) -> Waveforms:
    problems = [
        f"the end of {trace.id}, which has {len(trace.data):,} of {trace.stats.npts:,} samples"
        for trace in traces
        if len(trace.data) < trace.stats.npts
    ]
    if not (traces := [trace for trace in traces if len(trace.data)]):
        raise FormatError("it has no samples")
    if any(trace.stats.get("time_basis") in _UNIVERSAL for trace in traces):
        form = form._replace(zone=UTC)
    remarks = ["its calibration is not kept"] * any(trace.stats.calib != 1 for trace in traces)
    return Waveforms(form, [_recording(form, trace) for trace in traces], remarks, problems)


def _recording(form: WaveformFormat, trace: Any) -> Recording:
    stats = trace.stats
    if 0 <= stats.starttime.ns < DAY:  # ObsPy's stand-in
        raise FormatError("it does not say when it was recorded")
    if trace.data.dtype.kind not in "iuf" or np.ma.is_masked(trace.data):
        raise FormatError("its samples are not plain numbers")
    hertz = checked_rate(stats.sampling_rate)
    rate = rate_of_interval(1 / hertz) if form.plug_in in _FLOAT32_INTERVALS else exact_rate(hertz)
    codes = (stats[key].split("\0")[0].strip() for key in _CODES)
    network, station, location, component = codes
    recording = Recording(
        network, station, location, component, stats.starttime.ns, rate, as_archived(trace.data)
    )
    if "gcf" in stats:  # ObsPy calls every tap and sensor of a digitizer the same
        tap = stats.gcf.stream_id[4:]
        return replace(recording, component=tap, usual_network="", usual_channel=component)
    if form.plug_in == "REFTEK130" and len(component) > 3:  # a stream's name and a channel's number
        return replace(recording, usual_network="", usual_channel=f"HY{component[-1]}")
    if stats.get("gse2", {}).get("lat") is not None:
        return _with_gse2(recording, stats.gse2)
    if "ah" in stats:
        site = (stats.ah.station[key] for key in ("latitude", "longitude", "elevation"))
        return replace(recording, position=header_position(*map(as_written, site)))
    return recording


def _with_gse2(recording: Recording, header: Any) -> Recording:
    """GSE2 has kilometres, and -0.999 or -1 for what is unknown."""
    heights = (header[key] for key in ("elev", "edepth"))
    elevation, depth = (None if km in (None, -0.999) else round(1000 * km, 3) for km in heights)
    is_aimed = header.vang > 0 or header.hang == -1 != header.vang
    return replace(
        recording,
        position=header_position(header.lat, header.lon, elevation),
        depth=depth if depth is None or depth >= 0 else None,
        azimuth=header.hang if is_aimed and header.hang >= 0 else None,
        dip=header.vang - 90 if is_aimed else None,
    )
