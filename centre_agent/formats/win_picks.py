"""WIN's pick file: the readings by channel (#p) and by station (#s), and the solution (#f)."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import NamedTuple

from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.metadata import Position, position
from centre_agent.formats.picks import CODA_END, PEAK_VELOCITY, Pick, Rank, first_arrival
from centre_agent.formats.pmon import win_time
from protocol.errors import FormatError
from protocol.text import head_of, printable, read_lines, with_points
from protocol.times import MINUTE, SECOND, to_datetime

_KINDS = ("P", "S", CODA_END, PEAK_VELOCITY)
_SIGNS = {1: "U", -1: "D", 0: "."}
_NO_MAGNITUDE = 9.9
_NONE = "."  # in place of a name or a label
_MILLISECOND = SECOND // 1000
_WIDTHS = (8, 6, 8, 6, 6, 9, 11, 11, 7)  # of a station's line, after its polarity
_USUAL_ERROR = 0.05
_TENTH = SECOND // 10  # to which a #s line cuts the coda's end
# Below a title, only a line with a time will do.
_BEGINNING = re.compile(r"#[ps] \S|(?:.*\n){1,10}#[ps] \d\d[\d/ ]\d", re.I)


class Site(NamedTuple):
    """A station as WIN knows it."""

    name: str
    place: Position | None
    numbers: Mapping[str, int]  # by LOC.CHA


class Waveforms(NamedTuple):
    """The WIN file that a pick file is of."""

    name: str
    start: int


class Original(NamedTuple):
    """A pick file as it was imported."""

    text: str
    event: Hypocentre
    waveforms: Waveforms | None

    @classmethod
    def of(cls, text: str, place: tzinfo) -> "Original":
        """As WIN can read it: without a title, blank lines or decimal commas."""
        event = read_pick_file(text.encode(), place, str).hypocentres[0]
        text = with_points(text)
        lines = (line for line in text.split("\n") if line[:2].lower() in ("#p", "#s", "#f"))
        found = cls("".join(f"{line[:2].lower()}{line[2:]}\n" for line in lines), event, None)
        heading = found.lines("#p")
        with suppress(FormatError, IndexError):
            if (name := heading[0].split()[0]) != _NONE:
                return found._replace(waveforms=Waveforms(name, _start(0, heading[1], place, 6)))
        return found

    def lines(self, part: str) -> list[str]:
        lines = self.text.split("\n")
        return [line[3:] for line in lines if line.startswith(part) and line[3:].strip()]


def is_pick_file(data: bytes) -> bool:
    return bool(_BEGINNING.match(head_of(data)[:2000].lstrip()))


def read_pick_file(data: bytes, place: tzinfo, station_of: Callable[[int], str]) -> Bulletin:
    """`station_of` names a channel number's station, for a file that has only its #p part."""
    parts: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for number, line in enumerate(read_lines(data, japanese=True), 1):
        if line[3:].strip():
            parts[line[:2].lower()].append((number, with_points(line[3:])))
    bulletin, picks = Bulletin(f"WIN pick file in {place}", pick_file=data), list[Pick]()
    heading = parts["#p"][0][1].split() if parts["#p"] else []
    author = printable(heading[2], 64) if len(heading) > 2 else ""
    rank = Rank.AUTOMATIC if author.lower().startswith("auto") else Rank.ANALYST
    is_by_station = len(parts["#s"]) > 1
    lines = parts["#s"] if is_by_station else parts["#p"][1:]
    start = _start(*lines[0], place, 5 if is_by_station else 6) if lines else 0
    for number, line in lines[1:]:
        try:
            if is_by_station:
                picks += list(_of_station(line, start, bulletin.sites))
            else:
                picks += list(_of_channel(line, start, station_of))
        except (FormatError, ValueError, IndexError, OverflowError) as error:
            cause = error if isinstance(error, FormatError) else "its numbers cannot be read"
            bulletin.problems.append(f"line {number}: {cause}")
    if is_by_station:
        picks = _with_own_times(picks, list(_as_read(parts["#p"][1:], place, station_of)))
    if first_arrival(picks) is None:
        raise FormatError(bulletin.problems[0] if bulletin.problems else "it has no P or S pick")
    event = Hypocentre.of_picks(picks)
    if parts["#f"]:
        try:
            event = _solution([line for _, line in parts["#f"]], place)
        except (FormatError, ValueError, IndexError, OverflowError):
            bulletin.problems.append(f"line {parts['#f'][0][0]}: the solution cannot be read")
    signed = tuple(replace(pick, author=author, rank=rank) for pick in picks)
    bulletin.hypocentres = [replace(event, author=author, reviewed=bool(rank), picks=signed)]
    return bulletin


def _as_read(
    lines: list[tuple[int, str]], place: tzinfo, station_of: Callable[[int], str]
) -> Iterator[Pick]:
    """The picks of those #p lines that are sound."""
    for _, line in lines[1:]:
        with suppress(FormatError, ValueError, IndexError, OverflowError):
            yield from _of_channel(line, _start(*lines[0], place, 6), station_of)


def _with_own_times(picks: list[Pick], by_channel: list[Pick]) -> list[Pick]:
    """#s has no time for an amplitude, and a rough one for a coda. #p has both.

    Its lines are found by their values, since there may be no channel table to name them by.
    """
    arrivals = [pick for pick in by_channel if pick.phase in ("P", "S")]

    def timed(pick: Pick) -> Pick:
        if not (alike := [other for other in by_channel if _is_same_reading(pick, other)]):
            return pick
        own = {(p.phase, p.time) for p in picks if p.station == pick.station}
        stations = {p.station for p in arrivals if (p.phase, p.time) in own}
        best = max(
            alike,
            key=lambda p: (p.station.rpartition(".")[2] == pick.station, p.station in stations),
        )
        return replace(pick, time=best.time, uncertainty=best.uncertainty)

    return list(map(timed, picks))


def _is_same_reading(a: Pick, b: Pick) -> bool:
    if a.phase == b.phase == PEAK_VELOCITY:
        return f"{a.amplitude:.2e}" == f"{b.amplitude:.2e}"
    return a.phase == b.phase == CODA_END and abs(a.time - b.time) <= _TENTH


def _start(number: int, line: str, place: tzinfo, count: int) -> int:
    fields = re.findall(r"\d+", line)[:count]
    if len(fields) < count or any(len(field) > 2 for field in fields):
        raise FormatError(f"line {number}: there is no date and time that the picks count from")
    return win_time("".join(field.zfill(2) for field in fields).ljust(12, "0"), place)


def _after(start: int, seconds: float) -> int:
    if not abs(seconds) < 1e5:
        raise ValueError
    return start + round(seconds * 1000) * _MILLISECOND


def _of_station(line: str, start: int, sites: dict[str, Position]) -> Iterator[Pick]:
    if not (match := re.match(r"(\S+) +([UD.])(?=[ \d-])", line, re.I)):
        raise FormatError("it does not begin with a station and U, D or a dot")
    name, rest = printable(match[1], 32), line[match.end() :]
    words = rest.split()
    if len(words) < len(_WIDTHS) or any(word.count(".") > 1 for word in words):  # fields touch
        words = [rest[sum(_WIDTHS[:n]) :][:width] for n, width in enumerate(_WIDTHS)]
    p, p_error, s, s_error, coda, amplitude, north, east, height = map(float, words[:9])
    if north or east:
        sites[name] = position(north, east, height)
    if p_error:
        yield Pick(name, "P", _after(start, p), p_error, {"U": 1, "D": -1}.get(match[2].upper(), 0))
    if s_error:
        yield Pick(name, "S", _after(start, s), s_error)
    if coda:
        yield Pick(name, CODA_END, _after(start, coda))
    if amplitude:
        yield Pick(name, PEAK_VELOCITY, _after(start, s if s_error else p), amplitude=amplitude)


def _of_channel(line: str, start: int, station_of: Callable[[int], str]) -> Iterator[Pick]:
    number, *words = line.split()
    kind, *bounds, flag = map(int, words[:6])
    early, late = bounds[0] + bounds[1] / 1000, bounds[2] + bounds[3] / 1000
    pick = Pick(station_of(int(number, 16)), _KINDS[kind], _after(start, (early + late) / 2))
    if pick.phase != PEAK_VELOCITY:
        error = round(max((late - early) / 2, 0.001), 4)
        yield replace(pick, uncertainty=error, polarity=max(min(flag, 1), -1) * (kind == 0))
    elif flag == -1:  # its unit is m/s
        yield replace(pick, amplitude=float(words[6]))


def _solution(lines: list[str], place: tzinfo) -> Hypocentre:
    *date, seconds, north, east, depth, size = re.findall(r"-?\d*\.\d+|\d+", lines[0])
    covariance: tuple[float, ...] = ()
    if len(lines) > 2 and len(numbers := re.findall(r"-?\d*\.\d{3}", lines[2])) >= 6:
        ee, ne, ez, nn, nz, zz = map(float, numbers[:6])
        covariance = nn, ne, nz, ee, ez, zz
    return Hypocentre(
        _after(_start(0, " ".join(date), place, 5), float(seconds)),
        float(north),
        float(east),
        float(depth),
        None if float(size) == _NO_MAGNITUDE else float(size),
        covariance=covariance,
    )


def write_pick_file(
    h: Hypocentre,
    sites: Mapping[str, Site],
    place: tzinfo,
    waveforms: Waveforms | None = None,
    original: Original | None = None,
) -> tuple[str, str]:
    """Its name and its text. `sites` has each pick's station.

    Of an `original`, all that still holds is kept: the label, the channels that were read, the #f
    lines while its solution stands, and every line while its picks do too.
    """
    picks = sorted(_writable(h), key=lambda pick: pick.time)
    first = first_arrival(picks) or h.time
    name = f"{to_datetime(first).astimezone(place):%y%m%d.%H%M%S.%f}"[:-3]
    final = original.lines("#f") if original and _has_solution(original.event, h) else []
    is_solved_alike = bool(final) or not h.is_placed
    if original and is_solved_alike and original.waveforms and _has_picks(original.event, picks):
        return name, original.text
    start = min([first, *(pick.time for pick in picks)]) // MINUTE * MINUTE
    if original and final and (heading := original.lines("#s")):  # its times count from there
        start = _start(0, heading[0], place, 5)
    stations: dict[str, dict[str, Pick]] = defaultdict(dict)
    for pick in picks:
        stations[pick.station].setdefault(pick.phase, pick)
    if h.is_placed and not final:
        final = list(_final(h, to_datetime(h.time).astimezone(place), stations, sites, start))
    local = to_datetime(start).astimezone(place)
    by_channel = _by_channel(h, picks, sites, place, waveforms or Waveforms(_NONE, start), original)
    lines = [
        *(f"#p {line}" for line in by_channel),
        f"#s {local:%y/%m/%d %H:%M}{'':19}{local:%y/%m/%d %H:%M:%S}",
        *(f"#s {_station_line(sites[s], read, start, original)}" for s, read in stations.items()),
        "#s ",
        *(f"#f {line}" for line in final),
    ]
    return name, "".join(f"{line}\n" for line in lines)


def _writable(h: Hypocentre) -> list[Pick]:
    picks = (pick for pick in h.picks if pick.phase in _KINDS and pick.is_usable)
    return [pick for pick in picks if pick.phase != PEAK_VELOCITY or pick.amplitude is not None]


def _has_solution(original: Hypocentre, h: Hypocentre) -> bool:
    theirs, ours = ((e.time, e.latitude, e.longitude, e.depth, e.magnitude) for e in (original, h))
    return h.is_placed and theirs == ours


def _has_picks(original: Hypocentre, picks: list[Pick]) -> bool:
    theirs, ours = (
        Counter((p.phase, p.time, p.uncertainty, p.polarity, p.amplitude) for p in each)
        for each in (_writable(original), picks)
    )
    return theirs == ours


def _by_channel(
    h: Hypocentre,
    picks: list[Pick],
    sites: Mapping[str, Site],
    place: tzinfo,
    waveforms: Waveforms,
    original: Original | None,
) -> Iterator[str]:
    """Times count from the start of the waveform file, so none can be before it."""
    heading, _, *read = [*(original.lines("#p") if original else []), "", ""]
    label = [*heading.split(), _NONE, _NONE][1]
    if original and original.waveforms and _has_picks(original.event, picks):
        yield from original.lines("#p")
        return
    yield f"{waveforms.name} {label} {_picker(h, picks, original)}"
    yield f"{to_datetime(waveforms.start).astimezone(place):%y %m %d %H %M %S}"
    were_read = {tuple(line.upper().split()[:2]) for line in read}
    for pick in picks:
        numbers, kind = sites[pick.station].numbers, str(_KINDS.index(pick.phase))
        sensor = [n for name, n in numbers.items() if name.startswith(pick.channel)]
        known = sorted(
            sensor or numbers.values(), key=lambda n: ((f"{n:04X}", kind) not in were_read, n)
        )
        number = numbers.get(pick.channel, known[0] if known else None)
        if number is not None and pick.time >= waveforms.start:
            yield f"{number:04X} {_channel_line(pick, waveforms.start)}"


def _picker(h: Hypocentre, picks: list[Pick], original: Original | None) -> str:
    """Locating an analyst's picks again does not make them another's."""
    analysts = {pick.author for pick in picks if pick.rank is Rank.ANALYST} - {""}
    if original and analysts == {original.event.author}:
        return original.event.author
    return ("_".join(h.author.split()) or _NONE) if h.reviewed else "auto"


def _channel_line(pick: Pick, start: int) -> str:
    middle = (pick.time - start) // _MILLISECOND
    half = min(round(1000 * (pick.uncertainty or 0)), middle)
    bounds = " ".join(f"{ms // 1000} {ms % 1000:03}" for ms in (middle - half, middle + half))
    flag = f"-1 {pick.amplitude:.2e}" if pick.phase == PEAK_VELOCITY else f"{pick.polarity:+}"
    return f"{_KINDS.index(pick.phase)} {bounds} {flag}"


def _timed(pick: Pick | None, start: int) -> tuple[float, float]:
    if pick is None:
        return 0, 0
    return (pick.time - start) / SECOND, max(pick.uncertainty or _USUAL_ERROR, 0.001)


def _sign_and_amplitude(read: dict[str, Pick]) -> tuple[str, float]:
    p, peak = read.get("P"), read.get(PEAK_VELOCITY)
    return _SIGNS[p.polarity if p else 0], (peak.amplitude or 0) if peak else 0


def _station_line(site: Site, read: dict[str, Pick], start: int, original: Original | None) -> str:
    sign, amplitude = _sign_and_amplitude(read)
    times = "".join("{:8.3f}{:6.3f}".format(*_timed(read.get(phase), start)) for phase in "PS")
    at = site.place or Position(0, 0)
    coda = _timed(read.get(CODA_END), start)[0]
    if original and coda:  # cut as WIN does, so that the line stays as it came
        coda = (read[CODA_END].time - start) // _TENTH / 10
    return (
        f"{site.name:10} {sign}{times}{coda:6.1f}{amplitude:9.2e}"
        f"{at.latitude:11.5f}{at.longitude:11.5f}{at.elevation or 0:7.0f}"
    )


def _final(
    h: Hypocentre,
    origin: datetime,
    stations: dict[str, dict[str, Pick]],
    sites: Mapping[str, Site],
    start: int,
) -> Iterator[str]:
    size, depth = _NO_MAGNITUDE if h.magnitude is None else h.magnitude, h.depth or 0
    yield (
        f"{origin.year % 100:3}{origin.month:3}{origin.day:3}   {origin.hour:3}{origin.minute:3}"
        f"{origin.second + origin.microsecond / 1e6:8.3f}"
        f"{h.latitude:11.5f}{h.longitude:11.5f}{depth:8.3f}{size:6.1f}"
    )
    nn, ne, nz, ee, ez, zz = h.covariance or (0,) * 6
    yield f"   CONV{0:19.3f}{math.sqrt(nn):9.3f}{math.sqrt(ee):11.3f}{math.sqrt(zz):10.3f}"
    yield "".join(f"{value:10.3f}" for value in (ee, ne, ez, nn, nz, zz))
    yield f"{'':12}{h.latitude:7.3f} 100.0{h.longitude:8.3f} 100.0{depth:8.3f}  30.0"
    arrivals = {(a.station, a.phase): a for a in h.arrivals}
    rays = {a.station: a for a in reversed(h.arrivals) if a.station in stations}
    counts = (sum(phase == a.phase for a in h.arrivals) for phase in "PS")
    yield "  {:3}  SD {:3} (  0.0% ){:3} (  0.0% )  3 (  0.0% )".format(len(rays), *counts)
    for station, ray in sorted(rays.items(), key=lambda item: item[1].distance):
        read, line = stations[station], ""
        for phase in "PS":
            residual = arrivals[station, phase].residual if (station, phase) in arrivals else 0
            line += "{:7.3f}{:6.3f}{:7.3f}".format(*_timed(read.get(phase), start), residual)
        sign, amplitude = _sign_and_amplitude(read)
        yield (
            f"{sites[station].name:10} {sign} {ray.distance:8.3f}{ray.azimuth:6.1f}"
            f"{ray.takeoff:6.1f}{0:6.1f}{line}{amplitude:10.3E}{_NO_MAGNITUDE:5.1f}"
        )
    squares = ([a.residual**2 for a in h.arrivals if a.phase == phase] for phase in "PS")
    yield "{:59.3f}{:20.3f}".format(*(math.sqrt(sum(s) / max(len(s), 1)) for s in squares))
