"""A table's rows and their cells, and the CSV that we write. `tables` finds the rows in a file."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from protocol.errors import FormatError
from protocol.text import UNKNOWN_LETTER, UNKNOWN_LETTERS

_BLANK = re.compile(
    r"-+\.?-*|[*?.]+|[\u2012-\u2015ー]|#?n/?a|<na>|na[nt]|none|null|\\n|不明|なし", re.I
)
_NUMBER = re.compile(r"[+-]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a fraction, or thousands?
_BOTH_MARKS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?!\1)[.,]\d+")
_THOUSANDS = re.compile(r"(?<=\d)[ '](?=\d{3}\b)")
_WITH_UNIT = re.compile(r"(.{0,40}?\d\.?) ?([^\W\d][\w/. ]{0,9}|°)")
_FORMULA = tuple("=+-@\t\r")


class NoHeaderError(FormatError):
    """No line names the required columns."""


class Units(NamedTuple):
    """Those that a column can be read in."""

    sizes: Mapping[str, float]  # in our own unit, by their names in plain form
    stated: str = ""  # by its heading


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]
    fault: str  # why the cells cannot be trusted, if so
    decimal_marks: str  # those that the table's numbers show beyond doubt
    units: Mapping[str, Units] = field(default_factory=dict)

    def text(self, column: str) -> str:
        if UNKNOWN_LETTER in (cell := self.prose(column)):
            raise FormatError(f"the {column} has {UNKNOWN_LETTERS}")
        return cell

    def prose(self, column: str) -> str:
        """Words that nothing is looked up by, so that a lost letter is not worth the row."""
        if self.fault:
            raise FormatError(self.fault)
        cell = self.cells.get(column, "")
        return cell[1:] if cell[:1] == "'" and cell[1:].startswith(_FORMULA) else cell

    def number(self, column: str) -> float:
        number = self.optional_number(column)
        if number is None:
            raise FormatError(f"the {column} is missing")
        return number

    def optional_number(self, column: str) -> float | None:
        """In our own unit, whichever the heading or the cell names."""
        if (column not in self.cells and not self.fault) or is_blank(cell := self.text(column)):
            return None
        if not (units := self.units.get(column)):
            return self.parse(cell, column)
        size = units.sizes.get(units.stated, 1)
        if (match := _WITH_UNIT.fullmatch(cell)) and (unit := plain(match[2])) in units.sizes:
            if units.stated and units.sizes[unit] != size:
                raise FormatError(f"the {column} {cell!r} is not in the unit of its heading")
            cell, size = match[1], units.sizes[unit]
        number = self.parse(cell, column)
        return number if size == 1 else round(number * size, 9)

    def parse(self, text: str, column: str) -> float:
        """Read a number that is all or part of a cell, by the table's decimal mark."""
        digits = _THOUSANDS.sub("", text)
        if both := _BOTH_MARKS.fullmatch(digits):
            digits = digits.replace(both[1], "") + "000"  # which no longer looks grouped
        if not _NUMBER.fullmatch(digits):
            raise FormatError(f"the {column} {text[:40]!r} is not a plain decimal number")
        if _GROUPED.fullmatch(digits) and self.decimal_marks not in ("", digits[-4]):
            if len(self.decimal_marks) > 1:
                raise FormatError(f"the {column} {text!r} is ambiguous; use one decimal mark")
            digits = digits[:-4] + digits[-3:]
        if math.isinf(number := float(digits.replace(",", "."))):
            raise FormatError(f"the {column} is too large a number")
        return number


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or has one of the usual signs for no value."""
    return not cell or bool(_BLANK.fullmatch(cell))


def as_number(cell: str) -> float | None:
    """For a look at what a column holds. `Row` reads the values."""
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def decimal_marks(cells: Iterable[str]) -> str:
    """Those that the numbers show beyond doubt; else those that they have."""
    numbers = [match for match in map(_NUMBER.fullmatch, cells) if match]
    certain = [match for match in numbers if not _GROUPED.fullmatch(match[0])]
    for matches in (certain, numbers):
        if marks := "".join({match[1] or match[2] or "" for match in matches}):
            return marks
    return ""


def plain(heading: str) -> str:
    """Only the letters and digits of a heading or a unit, in lower case."""
    return re.sub(r"[\W_]", "", heading.replace("°", "deg").lower())


def headings(words: str, endings: str) -> list[str]:
    """Each of the words with each of the endings, which have commas between them."""
    return [word + ending for word in words.split() for ending in endings.split(",")]


def spreadsheet_safe(cell: object) -> object:
    """Text from outside must not open as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell


def write_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(spreadsheet_safe, row) for row in rows)
    return text.getvalue()
