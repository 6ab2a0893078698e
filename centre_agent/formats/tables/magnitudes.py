"""An event table's magnitudes: any number of them, with types, marks and placeholders."""

import re
from typing import NamedTuple

from centre_agent.formats.hypocentre import Magnitude
from centre_agent.formats.table import Row, as_number, is_blank, plain
from centre_agent.formats.tables.columns import IGNORE, Column
from centre_agent.formats.tables.meanings import SCALES
from centre_agent.formats.tables.reading import Table
from protocol.errors import FormatError
from protocol.text import printable

_TYPE = r"m([wlbs][\w()]{0,7}|\w{0,2}|jma)|unk?"
_MARKED = re.compile(
    r"(?:(M[a-zA-Z]{0,4}) ?[=:]? ?)?([+-]?[\d.,]+) ?(?:[(\[]?([a-zA-Z_]{1,6})[)\]]?|\*)?"
)
_NO_MAGNITUDE = re.compile(r"-?9{2,}([.,][09]*)?|-9([.,][09]*)?|9[.,]9+")
_NO_TYPE = ("n", "un", "unk")  # with which California's networks write a zero
# One letter for a scale. J, D and V are JMA's ways to its own, but elsewhere D is duration.
_LETTERS = {"l": "ML", "w": "Mw", "b": "mb", "s": "Ms", "c": "Mc", "h": "Mh", "j": "Mj", "v": "Mj"}
_MOST = 60  # in a row of the ISC's
_SMALL = 0.7  # a column that goes below it may have true zeros
_LARGE = 1.4  # and beside one above this, a zero is not true
_PLACEHOLDERS = (0, -1, -2, -3, -4, -5)


class _Source(NamedTuple):
    """The meanings that one magnitude is read from."""

    value: str
    scale: str  # if its heading names one
    type: str
    author: str
    has_placeholders: bool = False  # so that a bare 0 or -1 is no magnitude
    fillers: frozenset[float] = frozenset()  # those that are none even as a row's only magnitude


class MagnitudeReader:
    def __init__(self, table: Table) -> None:
        self._table = table
        _find_types(table)
        _follow_ragged_rows(table)
        columns = table.named("magnitude")
        types, authors = (_pair(table, columns, f"magnitude {each}") for each in ("type", "author"))
        self._has_letters = any(plain(column.heading) == "m" for column in types.values())
        self._sources = []
        for number, column in enumerate(columns, 1):
            ending = f" {number}" * (number > 1)
            for each in filter(None, (column, types.get(column), authors.get(column))):
                each.meaning += ending
            names = f"magnitude type{ending}", f"magnitude author{ending}"
            fillers = frozenset[float](_PLACEHOLDERS)
            self._sources.append(
                _Source(column.meaning, "", *names, self._are_large(column), fillers)
            )
        for column in table.named("mb"):
            column.meaning = "mB" if "mB" in column.heading else "mb"  # which is broadband
        typed = list(filter(None, map(table.get, (*SCALES, "mB"))))
        author = "" if columns else "magnitude author"
        if typed and not columns:
            _check_preference(table)
        for column in typed:
            has_placeholders = len(columns + typed) > 1 and not self._has_small(column)
            scale, fillers = column.meaning, self._fillers(column, columns + typed)
            self._sources.append(_Source(scale, scale, "", author, has_placeholders, fillers))

    def read(self, row: Row) -> list[Magnitude]:
        """The preferred one first. An author is empty unless a column names it."""
        given = [(s, size) for s in self._sources if (size := self._magnitude(row, s))]
        found: dict[tuple[float, str, str], Magnitude] = {}
        is_large = any(size.value > _LARGE for _, size in given)
        for source, size in given:
            is_doubtful = source.has_placeholders and size.type == source.scale
            is_doubtful &= len(given) > 1 or size.value in source.fillers
            if size.value in _PLACEHOLDERS and (is_large or is_doubtful):
                self._table.note(f"among the other magnitudes, {size.value:g} is taken for none")
            elif not (source.scale and any(key[:2] == _key(size)[:2] for key in found)):
                found.setdefault(_key(size), size)
        sizes, wanted = list(found.values()), row.text("magnitude type").lower()
        if self._sources and self._sources[0].scale:  # then a column of types says which counts
            sizes.sort(key=lambda size: size.type.lower() != wanted)
        if sizes and not sizes[0].type:  # it may be a copy of one that has a column of its own
            same = [size for size in sizes[1:] if size.value == sizes[0].value]
            if len(same) == 1:
                sizes.remove(same[0])
                sizes[0] = sizes[0]._replace(type=same[0].type)
        return sizes

    def _fillers(self, column: Column, every: list[Column]) -> frozenset[float]:
        """The placeholders that it has beside a large magnitude, where they cannot be true."""
        if not set(self._table.numbers(column)) & set(_PLACEHOLDERS):
            return frozenset()
        rows = zip(*map(self._table.cells, (column, *every)), strict=True)
        return frozenset(
            value
            for own, *cells in rows
            if (value := as_number(own)) is not None and value in _PLACEHOLDERS
            if any(_LARGE < (as_number(cell) or 0) < 9.9 for cell in cells)
        )

    def _has_small(self, column: Column) -> bool:
        return any(-5 < n < _SMALL and n not in _PLACEHOLDERS for n in self._table.numbers(column))

    def _are_large(self, column: Column) -> bool:
        others = [n for n in self._table.numbers(column) if -5 < n < 9 and n not in _PLACEHOLDERS]
        return min(others, default=0) > _LARGE

    def _magnitude(self, row: Row, source: _Source) -> Magnitude | None:
        cell = row.text(source.value)
        if is_blank(cell) or _NO_MAGNITUDE.fullmatch(cell):
            return None
        if not re.search(r"\d", cell):
            self._table.note(f"{printable(cell, 20)!r} is taken for no magnitude")
            return None
        before, number, after = m.groups("") if (m := _MARKED.fullmatch(cell)) else ("", cell, "")
        mark = before if len(before) > 1 else after
        if len(mark) > 1 and not re.fullmatch(_TYPE, mark, re.I):
            raise FormatError(f"the {source.value} {cell[:40]!r} is not a magnitude")
        value, named = row.parse(number, source.value), printable(row.text(source.type), 32)
        if not value and named.lower() in _NO_TYPE:
            return None
        if self._has_letters:
            named = (_LETTERS | {"d": "Md"}).get(named.lower(), named)
        marked = mark if len(mark) > 1 else _LETTERS.get(mark.lower(), "")
        if not -6 <= value <= 10:
            raise FormatError(f"the magnitude must be from -6 to 10, not {value:g}")
        scale = source.scale or ("" if is_blank(named) else named) or marked
        return Magnitude(value, scale, printable(row.prose(source.author), 64))


def _key(size: Magnitude) -> tuple[float, str, str]:
    return size.value, size.type.lower(), size.author


def _find_types(table: Table) -> None:
    """`type`, `author` and `M` may be the event's or the magnitude's."""
    for column in (each for each in table.columns if not each.is_told):
        heading, after = plain(column.heading).rstrip("0123456789"), table.beside(column)
        is_repeat = column is not table.get(column.meaning)
        if heading == "type" and column.meaning == "event type":
            is_before = is_repeat and after and after.meaning == "magnitude"
            if is_before or table.holds(column, _TYPE):
                column.meaning = "magnitude type"
        elif heading == "m" and is_repeat and table.holds(column, "[a-z]{1,3}"):
            column.meaning = "magnitude type"
    for column in table.named("author")[1:]:
        first, after = table.named("author")[0], table.beside(column)
        is_repeat = plain(column.heading).startswith(plain(first.heading))
        if is_repeat and after and after.meaning in ("magnitude", "magnitude type"):
            column.meaning = "magnitude author"


def _check_preference(table: Table) -> None:
    """Where each scale has its own column, another may have or name the preferred magnitude."""
    table.check_lost("magnitude", "mag")
    for column in () if table.get("magnitude type") else table.unread:
        if table.holds(column, "|".join(SCALES)):
            raise table.doubt(column, "may name the preferred magnitude", "magnitude type", IGNORE)


def _follow_ragged_rows(table: Table) -> None:
    """The ISC repeats its last three columns for each further magnitude, without headings."""
    group = table.columns[-3:]
    if [column.meaning for column in group] == ["magnitude author", "magnitude type", "magnitude"]:
        extra = max((len(cells) for _, cells in table.body), default=0) - len(table.columns)
        table.widen(group * min(-(-extra // 3), _MOST))


def _pair(table: Table, magnitudes: list[Column], meaning: str) -> dict[Column, Column]:
    """Each magnitude's own column of types or authors. Those that belong to none are left."""
    ordered = sorted(magnitudes, key=lambda column: column.place)
    offered = sorted(table.named(meaning), key=lambda column: column.place)
    if len(offered) == len(ordered):
        return dict(zip(ordered, offered, strict=True))
    pairs: dict[Column, Column] = {}
    for column in table.named(meaning) if ordered else ():
        stem = re.sub("type|scale|author|source|agency", "", plain(column.heading))
        owner = min(ordered, key=lambda m: (plain(m.heading) != stem, abs(m.place - column.place)))
        if pairs.setdefault(owner, column) is not column:
            column.meaning = ""
    return pairs
