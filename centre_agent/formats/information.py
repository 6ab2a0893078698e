"""The "EARTHQUAKE INFORMATION" text that NIED's automatic locator sent (Hori, 1995).

A message is a heading, a line with the hypocentre, and then labelled lines, all optional.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Literal

from centre_agent.earth.mechanism import Axis, Mechanism
from centre_agent.earth.zones import local, zone_label
from centre_agent.formats.dates import parse_moment
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from protocol.errors import FormatError
from protocol.text import check_line_count, head_of, printable
from protocol.times import SECOND

PlungeFrom = Literal["vertical", "horizontal"]

_LONGEST_LINE = 300
_MOST_NOISE = 2_000_000
_MOST_SKEW = 5.0  # degrees from a right angle between P and T
_NUMBER = r"[+-]?\d+(?:[.,]\d+)?"
_HEADING = re.compile(r"EARTHQUAKE INFORMATION(?: FROM (.+))?", re.I)
_HYPOCENTRE = re.compile(
    rf"(?P<time>\d.+?) (?P<latitude>{_NUMBER}) ?(?P<north>[NS]) (?P<longitude>{_NUMBER}) ?"
    rf"(?P<east>[EW]) (?P<depth>{_NUMBER}|-+) ?KM"
    rf"(?: (?P<type>M[A-Z]{{0,3}}) ?=? ?(?P<magnitude>{_NUMBER})?(?:-+\.?-*|\?+)?)?",
    re.I,
)
_TELLTALES = (r"\d:\d\d", r"\.\d+ ?[NS]\b", r"\.\d+ ?[EW]\b", r"\.\d ?KM\b", r" M ?\d\.\d")
_SIGN = re.compile(r"EARTHQUAKE|REGION|AXIS|N[SP]|KM|:|\d ?[NSEW]", re.I)  # of a line that counts
_REGION = re.compile(r"REGION NAME ?: ?(.*)", re.I)
_COUNT = re.compile(r"\b(NST|NP|NS) ?=? ?(\d{1,6})\b", re.I)
# PLUNGE is what we write ourselves, and is always from the horizontal.
_AXIS = re.compile(rf"([PT])-AXIS AZM ?= ?({_NUMBER}) ?[,;]? ?(PLG|PLUNGE) ?= ?({_NUMBER})", re.I)


@dataclass
class _Message:
    line: int  # where it begins
    author: str = ""
    hypocentre: re.Match[str] | None = None
    garbled: str = ""
    fields: dict[str, tuple[str, ...]] = field(default_factory=dict)


def is_information(text: str) -> bool:
    """A heading alone may be anybody's words."""
    return any(m.hypocentre or m.garbled or m.fields for m in _messages(text))


def has_information(data: bytes) -> bool:
    """Near its beginning; or after much noise, as a serial line may bring."""
    late = re.search(rb"KM M", data[:_MOST_NOISE])
    starts = (0, max(late.start() - _LONGEST_LINE, 0)) if late else (0,)
    return any(is_information(head_of(data[start : start + _MOST_NOISE])) for start in starts)


def last_message(text: str) -> str:
    """The text from where its last message begins, which more lines may yet follow."""
    starts = [message.line for message in _messages(text)]
    return "".join(text.splitlines(keepends=True)[starts[-1] - 1 :]) if starts else ""


def read_information(text: str, place: tzinfo, plunge_from: PlungeFrom | None = None) -> Bulletin:
    """`plunge_from` settles the cases in which the axes are perpendicular on both readings."""
    check_line_count(text.count("\n"))
    bulletin = Bulletin("earthquake information", is_list=False)
    for message in _messages(text):
        try:
            if not (message.hypocentre or message.garbled or message.fields):
                continue
            hypocentre = _hypocentre(message, place)
        except FormatError as error:
            bulletin.problems.append(f"the message at line {message.line}: {error}")
            continue
        try:
            hypocentre = replace(hypocentre, mechanism=_mechanism(message, plunge_from))
        except FormatError as error:
            bulletin.notes.append(f"a mechanism is left out: {error}")
        bulletin.hypocentres.append(hypocentre)
    return bulletin


def write_information(hypocentre: Hypocentre, place: tzinfo, sender: str) -> str:
    h = hypocentre
    lines = [f"EARTHQUAKE INFORMATION FROM {sender}", summary_line(h, place)]
    lines.append(f"REGION NAME : {h.region}")
    if h.locality and h.locality.upper() != h.region.upper():
        lines.append(f"REPORTED AS : {h.locality}")
    if h.author:
        lines.append(f"LOCATED BY : {h.author}")
    counts = {"NST": h.stations, "NP": h.p_readings, "NS": h.s_readings}
    if known := [f"{name} {n:03}" for name, n in counts.items() if n is not None]:
        lines += ["NUMBER OF DATA USED IN CALCULATION :", "  " + " ; ".join(known)]
    if h.mechanism:
        lines.append("FOCAL MECHANISM SOLUTION (PLUNGE FROM THE HORIZONTAL) :")
        for name, (azimuth, plunge) in zip("PT", h.mechanism, strict=True):
            lines.append(f"  {name}-AXIS AZM= {azimuth:5.1f} , PLUNGE= {plunge:4.1f}")
    return "\n".join(lines) + "\n"


def summary_line(h: Hypocentre, place: tzinfo) -> str:
    moment = local(h.time + SECOND // 200, place)
    depth = "---" if h.depth is None else f"{h.depth:.1f}"
    magnitude = "---" if h.magnitude is None else f"{h.magnitude:.1f}"
    return (
        f"{moment:%Y/%m/%d %H:%M:%S}.{moment.microsecond // 10_000:02} {zone_label(moment)}"
        f" {abs(h.latitude):6.3f}{'NS'[h.latitude < 0]}"
        f" {abs(h.longitude):7.3f}{'EW'[h.longitude < 0]} {depth:>5}KM M {magnitude}"
    )


def _messages(text: str) -> Iterator[_Message]:
    message: _Message | None = None
    for number, raw in enumerate(text.splitlines(), 1):
        if not (raw.strip() and _SIGN.search(line := _plain(raw))):
            continue
        heading, hypocentre = _HEADING.fullmatch(line), _HYPOCENTRE.fullmatch(line)
        fields = _fields(line)
        is_awaited = message and not (message.hypocentre or message.garbled or message.fields)
        likeness = sum(bool(re.search(sign, line, re.I)) for sign in _TELLTALES)
        is_origin = bool(hypocentre) or likeness >= (2 if is_awaited else 3)
        # A line that comes twice is from the next message, whose beginning was lost.
        repeats = message and (
            fields.keys() & message.fields.keys() or (is_origin and not is_awaited)
        )
        if heading or repeats or (is_origin and not message):
            if message:
                yield message
            message = _Message(number, printable(heading[1] or "", 60) if heading else "")
        if message:
            message.fields |= fields
            if is_origin:
                message.hypocentre, message.garbled = hypocentre, printable(line)
    if message:
        yield message


def _plain(line: str) -> str:
    line = unicodedata.normalize("NFKC", line[:_LONGEST_LINE]).replace("\N{MINUS SIGN}", "-")
    return printable(" ".join(line.replace("°", "").split())).strip("*_>| \ufffd")


def _fields(line: str) -> dict[str, tuple[str, ...]]:
    if region := _REGION.fullmatch(line):
        return {"REGION": region.groups()}
    found = [*_COUNT.findall(line), *_AXIS.findall(line)]
    return {name.upper(): tuple(values) for name, *values in found}


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _hypocentre(message: _Message, place: tzinfo) -> Hypocentre:
    match, fields = message.hypocentre, message.fields
    if not match:
        fault = f"{message.garbled!r} is garbled" if message.garbled else "it has no hypocentre"
        raise FormatError(
            f"{fault}; expected a line like 2026/01/31 12:00:00.00 35.000N 139.000E 10.0KM M 4.0"
        )
    counts = {name: int(fields[name][0]) for name in ("NST", "NP", "NS") if name in fields}
    return Hypocentre(
        parse_moment(match["time"], place),
        _number(match["latitude"]) * (-1 if match["north"] in "Ss" else 1),
        _number(match["longitude"]) * (-1 if match["east"] in "Ww" else 1),
        _number(match["depth"]) if match["depth"].strip("-") else None,
        _number(match["magnitude"]) if match["magnitude"] else None,
        match["type"] if len(match["type"] or "") > 1 else "",
        author=message.author.upper(),
        stations=counts.get("NST"),
        p_readings=counts.get("NP"),
        s_readings=counts.get("NS"),
        locality=fields.get("REGION", [""])[0],
    )


def _mechanism(message: _Message, plunge_from: PlungeFrom | None) -> Mechanism | None:
    given = [message.fields[name] for name in "PT" if name in message.fields]
    if not given:
        return None
    if len(given) < 2:
        raise FormatError("only one of its axes is given")
    axes = [Axis(_number(azimuth), _number(plunge)) for azimuth, _, plunge in given]
    readings = {"horizontal": Mechanism(*(Axis.along(axis.vector) for axis in axes))}
    if given[0][1].upper() == "PLG":
        turned = (Axis(azimuth, 90 - plunge) for azimuth, plunge in axes)
        readings["vertical"] = Mechanism(*(Axis.along(axis.vector) for axis in turned))
    skews = {name: 90 - p.angle_to(t) for name, (p, t) in readings.items()}
    best = min(skews, key=lambda name: skews[name])
    if skews[best] > _MOST_SKEW:
        raise FormatError(f"its P and T axes are {skews[best]:.0f} degrees from perpendicular")
    rounding = 0.15 if any(re.search("[.,]", plunge) for _, _, plunge in given) else 1.5
    is_tie = len(skews) > 1 and max(skews.values()) <= rounding
    if is_tie and any(abs(axis.plunge - 45) > _MOST_SKEW for axis in axes):
        if not plunge_from:
            raise FormatError(
                "its PLG fits from both the vertical and the horizontal; set bulletins.plunge_from"
            )
        best = plunge_from
    return readings[best]
