"""What a heading means, and in which unit or time zone."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from centre_agent.formats.dates import named_zone
from centre_agent.formats.table import plain
from protocol.text import printable

IGNORE = "ignore"
LOCAL = "local time"  # in place of a zone that the heading does not name beyond doubt
UNIX = "Unix time"

_ZONES = (
    (re.compile(r"(?:utc|gmt) ?([+-]\d\d?(?::?\d\d)?)"), ""),
    (re.compile(r"utc|gmt|\butz?\b|(?<=time)ut\b|(?<=[ (\[])z\b|協定世界時|世界時"), "UTC"),
    (re.compile(r"jst|日本時間|日本標準時"), "JST"),
    (re.compile(r"\b(wib|wita|wit|kst|nzst|nzdt)\b"), ""),
    (re.compile(r"\b(?:unix|epoch|posix)\b"), UNIX),
    (re.compile(r"local|現地|\b(?:lt|[pmce][sd]t|[cew]es?t|[bilh]st|(?:ae|ak)[sd]t)\b"), LOCAL),
)
_PATTERN = re.compile(r"\b(?:[ymd]{2,4}([/.-])[ymd]{2,4}\1[ymd]{2,4}|hh:mm[:s.f]*)")
_BRACKET = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_ANY_TIME = re.compile(r"[ymdhstfz]*|sec|iso(8601)?")
_HARMLESS = re.compile(r"wgs(19)?84|nad83|jgd20\d\d|世界測地系|decimal|^dd$|[ab]m?sl$|msl$")


@dataclass(frozen=True)
class Meaning:
    """Headings are in plain form, with spaces between them and the best first."""

    name: str
    headings: str = ""  # beside the name itself
    units: Mapping[str, float] = field(default_factory=dict)  # our own is the first
    vague: str = ""  # headings that count only where no other has this meaning
    foreign: str = ""  # in other languages; of a time, they leave its zone in doubt
    is_time: bool = False
    is_vital: bool = False  # so two columns of it must agree, and its unit must be known

    @property
    def stems(self) -> list[str]:
        """All its headings, without units."""
        every = f"{self.headings} {plain(self.name)} {self.foreign} {self.vague}"
        return list(dict.fromkeys(every.split()))


@dataclass(eq=False)
class Column:
    place: int  # from 0
    heading: str
    meaning: str = ""  # none, if it is left
    unit: str = ""  # as stated, in plain form; of a time, its zone
    rank: int = 0  # among those of the same meaning, the lowest counts
    is_told: bool = False  # by the operator, whose word outranks what the cells suggest
    is_vague: bool = False
    is_foreign: bool = False
    day_first: bool | None = None
    bad_unit: str = ""  # one that it cannot be read in

    def __str__(self) -> str:
        return repr(printable(self.heading, 40)) if self.heading else f"column {self.place + 1}"


class _Entry(NamedTuple):
    meaning: Meaning
    unit: str
    rank: int
    is_vague: bool
    is_foreign: bool


class Vocabulary:
    """The meanings that the columns of one kind of table can have."""

    def __init__(self, name: str, meanings: Iterable[Meaning]) -> None:
        self.name, self.meanings = name, {meaning.name: meaning for meaning in meanings}
        self._entries: dict[str, list[_Entry]] = {}
        for meaning in self.meanings.values():
            self._add(meaning, [""])
        for meaning in self.meanings.values():  # later, so that lat_min is not a latitude in min
            self._add(meaning, list(meaning.units))

    def columns(self, titles: Sequence[str], told: Mapping[int, str]) -> list[Column]:
        """By their headings, except where a meaning is `told` for that place."""
        offers = [
            self._as_told(place, title, told[place])
            if place in told
            else self._offers(Column(place, title), title)
            for place, title in enumerate(titles)
        ]
        firsts = [each[0] for each in offers if each]
        certain = {column.meaning for column in firsts if not column.is_vague}
        settled = {column.meaning for column in firsts if column.is_told}

        def is_open(offer: Column) -> bool:
            return offer.is_told or offer.meaning not in (certain if offer.is_vague else settled)

        return [
            next(filter(is_open, each), Column(place, title, is_told=place in told))
            for place, (title, each) in enumerate(zip(titles, offers, strict=True))
        ]

    def knows(self, meaning: str) -> bool:
        """Whether an operator's word for a column names one of the meanings."""
        offers = self._offers(Column(0, ""), meaning)
        return plain(meaning) == IGNORE or any(not offer.bad_unit for offer in offers)

    def listed(self) -> str:
        return ", ".join([*(name.replace(" ", "_") for name in self.meanings), IGNORE])

    def _add(self, meaning: Meaning, units: list[str]) -> None:
        vague, foreign = meaning.vague.split(), meaning.foreign.split()
        for rank, stem in enumerate(meaning.stems):
            for unit in units:
                entry = _Entry(meaning, unit, rank, stem in vague, stem in foreign)
                self._entries.setdefault(stem + unit, []).append(entry)

    def _as_told(self, place: int, title: str, meaning: str) -> list[Column]:
        """A unit or zone that only the heading names still holds."""
        if not (offers := self._offers(Column(place, title), meaning)):
            return []
        column = replace(offers[0], rank=-1, is_told=True, is_vague=False, is_foreign=False)
        known, words = self.meanings[column.meaning], words_of(title)
        if known.is_time:
            column.unit = column.unit or _without_zone(words)[1]
        elif not column.unit and len(parts := re.split(r"[(\[ ]+", words)) > 1:
            column.unit = plain(parts[-1]) if plain(parts[-1]) in known.units else ""
        return [column]

    def _offers(self, column: Column, heading: str) -> list[Column]:
        """The column as it would be under each meaning that the heading can have."""
        words = words_of(heading)
        if entries := self._entries.get(plain(words)):
            return [_read_as(column, entry) for entry in entries]
        return self._as_time(column, words, heading) or self._with_remark(column, words)

    def _as_time(self, column: Column, words: str, heading: str) -> list[Column]:
        words, place = _without_zone(words)
        pattern = _PATTERN.search(words)
        order = {"d": True, "m": False}.get(pattern[0][0]) if pattern else None
        words = _PATTERN.sub("", words)
        stem = plain(_BRACKET.sub("", words))
        if not stem and (pattern or place not in ("", LOCAL)):
            stem = "date" if order is not None else "time"
        entries = [entry for entry in self._entries.get(stem, ()) if entry.meaning.is_time]
        remark = plain("".join(_BRACKET.findall(words)))
        if entries and not (place or _ANY_TIME.fullmatch(remark)):
            place = _known_zone("".join(_BRACKET.findall(heading)))
        return [replace(_read_as(column, e), unit=place, day_first=order) for e in entries]

    def _with_remark(self, column: Column, words: str) -> list[Column]:
        """A heading with more to it than a unit, such as `Latitude (WGS84)` or `Depth (miles)`."""
        remark = " ".join(_BRACKET.findall(words)).strip()
        unit, offers = _HARMLESS.sub("", plain(remark)), []
        for entry in self._entries.get(_HARMLESS.sub("", plain(_BRACKET.sub("", words))), ()):
            sizes, offer = entry.meaning.units, _read_as(column, entry)
            if unit in sizes and sizes.get(entry.unit, sizes[unit]) == sizes[unit]:
                offer.unit = unit
            elif unit:
                offer.is_vague, offer.bad_unit = True, remark if sizes else ""
            offers.append(offer)
        return offers


def _read_as(column: Column, entry: _Entry) -> Column:
    return Column(
        *(column.place, column.heading, entry.meaning.name, entry.unit, entry.rank),
        is_vague=entry.is_vague,
        is_foreign=entry.is_foreign,
    )


@lru_cache(1024)
def words_of(heading: str) -> str:
    """In lower case and without Latin accents, with a space wherever words part."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z]{2})|_", " ", heading[:100]).lower()
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
        text = unicodedata.normalize("NFC", text).replace("\N{LATIN SMALL LETTER DOTLESS I}", "i")
    text = re.sub("(?:\"|''|\N{PRIME}{2})(?=[)\\]]?$)", " sec", text)
    text = re.sub("['\N{PRIME}](?=[)\\]]?$)", " min", text)
    text = re.sub(r"(above|below) (mean )?sea.?level| in ", " ", text)
    return re.sub(r"(?<=\D)\.\d$", "", text).strip()  # pandas numbers headings that repeat


def _without_zone(words: str) -> tuple[str, str]:
    for pattern, name in _ZONES:
        if match := pattern.search(words):
            return pattern.sub(" ", words), name or _known_zone(match[1].upper())
    return words, ""


@lru_cache(64)
def _known_zone(name: str) -> str:
    try:
        named_zone(name)
    except ValueError:
        return LOCAL
    return name
