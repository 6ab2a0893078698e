"""A table while it is read: its columns, what each is taken for, and its rows."""

import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.table import (
    NoHeaderError,
    Row,
    Units,
    as_number,
    decimal_marks,
    is_blank,
    plain,
)
from centre_agent.formats.tables.cells import Line, ends_early, fault, split, with_whole_times
from centre_agent.formats.tables.columns import IGNORE, Column, Vocabulary
from centre_agent.formats.tables.header import Header, header_of, told_places
from protocol.errors import FormatError
from protocol.text import printable, read_lines

T = TypeVar("T")

NO_TIMES = "--timezone does not apply: it has no times"
NO_STATIONS = "--network does not apply: it names no stations"
ROWS_SHOWN = 5  # in a dry run

_MOST_NOTES = 20
_UNIT = re.compile(
    r"|k?m|ft|masl|deg(rees)?[nsew]?|min|m?s|sec|k?ms(ec)?|gcm3|gcc|kgm3|hz|utc|gmt|jst|local"
    r"|(yyyymmdd|ddmmyyyy|mmddyyyy)?t?(hhmms*)?|度|分|秒"
)
_NEVER_EMPTY = {
    *("network", "station", "latitude", "longitude", "event", "id", "phase", "date", "time"),
    *("year", "month", "day", "hour", "minute", "second", "top", "thickness", "vp", "P correction"),
}
_SPELLINGS = {"kms": "km/s", "gcm3": "g/cm³", "hz": "Hz"}


def open_table(data: bytes, kind: Vocabulary, options: ImportOptions = NO_OPTIONS) -> "Table":
    """NoHeaderError if `data` is not a table of that kind."""
    if not (header := header_of(data, options)) or header.kind is not kind:
        raise NoHeaderError(f"no line has the headings of {_a(kind.name)}")
    return Table(data, header, options)


class Table:
    """Readers may change what its columns mean, until they ask for its rows."""

    def __init__(self, data: bytes, header: Header, options: ImportOptions = NO_OPTIONS) -> None:
        self.kind, self.delimiter, self.options = header.kind, header.delimiter, options
        self._notes: dict[str, None] = {}
        self._rows: list[Row] | None = None
        lines = read_lines(data)
        below = split(lines[header.lines :], header.delimiter, header.lines)
        self.body = [line for line in below if line.is_row and line.cells != header.titles]
        titles = list(header.titles)
        if not any(titles):
            self._tell_of_title(lines[: header.lines])
        elif self.delimiter == " ":
            self.body = [Line(n, with_whole_times(cells, len(titles))) for n, cells in self.body]
        told = self._told(titles)
        if any(titles) and self.body and self._are_units(self.body[0].cells):
            units = self.body.pop(0).cells
            titles[: len(units)] = map(_with_unit, titles, units)
        self.columns = self.kind.columns(titles, told)
        if self.delimiter == " ":
            self._fill_last_cells(lines, lines[header.lines - 1] if any(header.titles) else "")
        self._values: dict[int, list[str]] = {}
        self._check_units()

    @property
    def unread(self) -> list[Column]:
        """The columns that have values and no meaning, unless the operator has said so."""
        return [c for c in self.columns if not (c.meaning or c.is_told) and self.values(c)]

    def named(self, *meanings: str) -> list[Column]:
        """The best first."""
        found = (column for column in self.columns if column.meaning in meanings)
        return sorted(found, key=lambda column: column.rank)

    def get(self, meaning: str) -> Column | None:
        return next(iter(self.named(meaning)), None)

    def beside(self, column: Column, step: int = 1) -> Column | None:
        place = column.place + step
        return self.columns[place] if 0 <= place < len(self.columns) else None

    def cells(self, column: Column) -> Iterator[str]:
        """One for each row."""
        place = column.place
        return (cells[place] if place < len(cells) else "" for _, cells in self.body)

    def values(self, column: Column) -> list[str]:
        """Its cells that are not blank, each once, in the rows whose cells can be placed."""
        if column.place not in self._values:
            width, place = len(self.columns), column.place
            cells = (c[place] for _, c in self.body if place < len(c) and not any(c[width:]))
            self._values[place] = [cell for cell in dict.fromkeys(cells) if not is_blank(cell)]
        return self._values[column.place]

    def numbers(self, column: Column) -> list[float]:
        """Those of its values that are bare numbers."""
        return [number for number in map(as_number, self.values(column)) if number is not None]

    def holds(self, column: Column, pattern: str) -> bool:
        """Whether it has values, and all of them match, in any letter case."""
        values = self.values(column)
        return bool(values) and all(map(re.compile(pattern, re.I).fullmatch, values))

    def widen(self, like: Sequence[Column]) -> None:
        """Add columns with the same meanings as these, for rows that go on beyond the header."""
        for column in like:
            self.columns.append(Column(len(self.columns), "", column.meaning, rank=column.rank))
        self._values.clear()

    def respell(self, column: Column, pattern: re.Pattern[str], spelling: str) -> None:
        """Put a word that is beyond doubt in place of one that only the whole table explains."""
        for _, cells in self.body:
            if column.place < len(cells):
                cells[column.place] = pattern.sub(spelling, cells[column.place])
        self._values.pop(column.place, None)

    def leave(self, columns: Iterable[Column]) -> None:
        for column in columns:
            column.meaning = ""

    def note(self, text: str) -> None:
        """Tell the user, once, of something that was assumed."""
        self._notes[text] = None

    def doubt(self, column: Column, why: str, *meanings: str) -> FormatError:
        """The refusal of a table for one column, with the `meanings` that would settle it."""
        flags = " or ".join(self.flag(column, meaning) for meaning in meanings)
        subject = f"the column {column}" if column.heading else str(column)
        return FormatError(f"{subject} {why}; say what it is with {flags}")

    def flag(self, column: Column, meaning: str) -> str:
        is_unique = [each.heading for each in self.columns].count(column.heading) == 1
        name = printable(column.heading, 100) if is_unique else ""
        return "--column " + shlex.quote(f"{name or column.place + 1}={meaning.replace(' ', '_')}")

    def check_lost(self, meaning: str, pattern: str) -> None:
        """Refuse the table if no column has the meaning, and one that is left is headed like it."""
        for column in () if self.get(meaning) else self.unread:
            heading = plain(column.heading)
            if re.search(pattern, heading) and self.numbers(column) and not is_aside(heading):
                raise self.doubt(column, f"may have the {meaning}", meaning, IGNORE)

    def rows(self) -> list[Row]:
        """Of several columns with one meaning, the best is read and the others are left."""
        if self._rows is None:
            self._rows = self._as_rows(self._settled())
        return self._rows

    def _as_rows(self, read: dict[str, Column]) -> list[Row]:
        units = {
            name: Units(known.units, column.unit)
            for name, column in read.items()
            if (known := self.kind.meanings.get(name)) and known.units
        }
        marks = decimal_marks(value for column in read.values() for value in self.values(column))
        places, width = [(name, column.place) for name, column in read.items()], len(self.columns)
        return [
            Row(
                number,
                {name: cells[place] for name, place in places if place < len(cells)},
                fault(cells, width, self.delimiter),
                marks,
                units,
            )
            for number, cells in self.body
        ]

    def each_row(self, read: Callable[[Row], T], problems: list[str]) -> list[T]:
        """A bad row costs only itself, and is added to the `problems`."""
        found = []
        for row in self.rows():
            try:
                found.append(read(row))
            except FormatError as error:
                problems.append(f"line {row.line}: {error}")
        return found

    def details(self) -> list[str]:
        """Which column was read as what, which were left, and what was assumed."""
        read = [self._described(column) for column in self.columns if column.meaning]
        left = [_name(c) for c in self.columns if not c.meaning and (c.heading or self.values(c))]
        lists = {"read": read, "left": left}
        lines = [f"columns {fate}: {', '.join(names)}" for fate, names in lists.items() if names]
        return lines + list(self._notes)[:_MOST_NOTES]

    def _described(self, column: Column) -> str:
        known, meaning = self.kind.meanings.get(column.meaning), column.meaning
        if known and known.units and not column.unit and not self.holds(column, r".*\d\.?"):
            unit = ""  # the cells have their own
        elif known and known.units:
            unit = _unit_name(known.units, column.unit)
        else:
            unit = column.unit
        is_plain = plain(column.heading) in (plain(meaning), plain(meaning + unit))
        text = _name(column) if is_plain else f"{_name(column)} as {meaning}"
        is_said = (
            not unit or unit == "deg" or (is_plain and plain(column.heading) != plain(meaning))
        )
        return text if is_said else f"{text} ({unit})"

    def _told(self, titles: list[str]) -> dict[int, str]:
        told: dict[int, str] = {}
        for name, meaning, places in told_places(titles, self.options.columns):
            if not places:
                known = ", ".join(printable(title, 40) for title in titles if title)
                raise FormatError(
                    f"--column: it has no column {name!r}, only {known or len(titles)}"
                )
            if not self.kind.knows(meaning):
                raise FormatError(
                    f"--column: {printable(meaning, 40)!r} is no meaning in {_a(self.kind.name)}, "
                    f"which has {self.kind.listed()}"
                )
            if len(places) > 1 and plain(meaning) != IGNORE:
                numbers = " and ".join(str(place + 1) for place in places)
                raise FormatError(f"--column: {name!r} heads columns {numbers}; give the number")
            told |= dict.fromkeys(places, meaning)
        return told

    def _fill_last_cells(self, lines: list[str], header: str) -> None:
        """With spaces between cells, a row may lack one only if it is plainly the last."""
        *others, last = self.columns
        width = len(self.columns)
        are_needed = all(column.meaning in _NEVER_EMPTY for column in others)
        ends = (cells[-1] for _, cells in self.body if len(cells) == width)
        is_words = not last.meaning and all(as_number(cell) is None for cell in ends)
        for number, cells in (line for line in self.body if len(line.cells) == width - 1):
            lacks_words = is_words and as_number(cells[-1]) is not None
            if are_needed or lacks_words or (header and ends_early(lines[number - 1], header)):
                cells.append("")

    def _tell_of_title(self, above: list[str]) -> None:
        if titles := [n for n, line in enumerate(above, 1) if line.strip() and line[0] != "#"]:
            self.note(f"the rows begin below line {titles[-1]}, which is taken for a title")

    def _are_units(self, cells: list[str]) -> bool:
        """A row of numbers has digits, so in such a table a few known units are enough."""
        words = list(filter(None, map(plain, cells)))
        known = sum(bool(_UNIT.fullmatch(word)) for word in words)
        has_numbers = any(meaning.units for meaning in self.kind.meanings.values())
        is_wordy = has_numbers and not any(word[0].isdigit() for word in words)
        return known > 0 and (known == len(words) or is_wordy)

    def _check_units(self) -> None:
        for column in self.columns:
            if not (known := self.kind.meanings.get(column.meaning)):
                continue
            if column.bad_unit and known.is_vital:
                unit = next(iter(known.units))
                as_it_is = self.flag(column, f"{known.name} {unit}")
                raise FormatError(
                    f"the column {column} cannot be read in {column.bad_unit}; convert it to "
                    f"{_unit_name(known.units, unit)}, or leave it with {self.flag(column, IGNORE)}"
                    f". Only if it needs no converting, give {as_it_is}"
                )
            if column.bad_unit:
                column.meaning = ""
            elif known.is_vital and known.units and "deg" not in known.units:
                self._take_unit(column, known.units)

    def _take_unit(self, column: Column, sizes: Mapping[str, float]) -> None:
        """From a column of its own, as in `depth,depth_unit`."""
        for other in self.unread:
            owner, word, _ = re.sub("単位", "unit", plain(other.heading)).partition("unit")
            is_next = other is self.beside(column)
            is_named = word and owner and plain(column.heading).startswith(owner)
            if not (is_named or (is_next and self._are_in(other, sizes))):
                continue
            units = set(map(plain, self.values(other)))
            stated = {sizes.get(unit) for unit in (*units, column.unit) if unit}
            if len(stated) > 1 or None in stated:
                raise self.doubt(other, f"does not give {column} one unit that we know", IGNORE)
            column.unit, other.meaning = units.pop(), f"unit of {column.meaning}"

    def _are_in(self, column: Column, sizes: Mapping[str, float]) -> bool:
        values = self.values(column)
        return bool(values) and all(plain(value) in sizes for value in values)

    def _settled(self) -> dict[str, Column]:
        read: dict[str, Column] = {}
        for column in sorted(self.columns, key=lambda each: (not self.values(each), each.rank)):
            if column.meaning and (best := read.setdefault(column.meaning, column)) is not column:
                known = self.kind.meanings.get(column.meaning)
                if known and known.is_vital and not (column.is_vague or self._agree(best, column)):
                    why = f"and {best} differ, and either could be the {column.meaning}"
                    raise self.doubt(column, why, column.meaning, IGNORE)
                column.meaning = ""
        return read

    def _agree(self, a: Column, b: Column) -> bool:
        """Numbers need agree only to the precision of the coarser."""
        sizes = self.kind.meanings[a.meaning].units
        for pair in zip(self.cells(a), self.cells(b), strict=True):
            x, y = map(as_number, pair)
            if x is not None and y is not None:
                u, v = (abs(sizes.get(column.unit, 1)) for column in (a, b))
                steps = (10.0 ** -len(re.sub(r"^[^.,]*.?", "", cell)) for cell in pair)
                slack = max(step * size for step, size in zip(steps, (u, v), strict=True))
                slack = min(slack, 0.01) if "deg" in sizes else slack  # about a kilometre
                if abs(x * sizes.get(a.unit, 1) - y * sizes.get(b.unit, 1)) > slack:
                    return False
            elif not sizes and all(pair) and pair[0] != pair[1]:
                return False
        return True


def is_aside(heading: str) -> bool:
    """Whether a heading in plain form is about a value, such as its error, and not the value."""
    return bool(re.search("err|unc|sig(?!n)|std|fix|type|flag|nst|count|num|id$|誤差", heading))


def _with_unit(title: str, unit: str) -> str:
    if not plain(unit) or re.search(rf"[(\[]{re.escape(unit.strip('()[]'))}[)\]]$", title):
        return title
    return f"{title} ({unit.strip('()[]')})".strip()


def _unit_name(sizes: Mapping[str, float], stated: str) -> str:
    size = sizes.get(stated, 1)
    name = next(name for name in sizes if sizes[name] == size)
    if "deg" in sizes and size < 0:
        return {"s": "south", "w": "west"}[name]
    return "m/s" if "kms" in sizes and size != 1 else _SPELLINGS.get(name, name)


def _name(column: Column) -> str:
    return printable(column.heading, 40) or f"column {column.place + 1}"


def _a(name: str) -> str:
    return name if name.endswith("s") else f"an {name}" if name[0] in "aeiou" else f"a {name}"
