"""Tables as people and spreadsheets save them: the one reader for every CSV the centre takes."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from protocol.errors import FormatError
from protocol.text import LONGEST_LINE, UNKNOWN_LETTER, UNKNOWN_LETTERS, head_of, read_lines

Columns = Mapping[str, Collection[str]]  # our name for each, and its headings in plain lower case

_DELIMITERS = ",;\t| "
_TITLE_LINES = 100  # the most that may stand above the header
_MOST_CELLS = 30_000_000
_BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "none", "null"}
_NUMBER = re.compile(r"[+-]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a fraction, or thousands?
# A spreadsheet's error in the first column is no comment. A code fence comes with pasted text.
_REMARK = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)|```")
_UNIT = re.compile(r"|k?m|ft|deg(rees)?[ne]?|s|sec|kms(ec)?|gcm3|gcc|utc|jst")


class NoHeaderError(FormatError):
    """No line names the required columns."""


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]
    fault: str  # why the cells cannot be trusted, if so
    decimal_marks: str  # those that the table's numbers show beyond doubt

    def text(self, column: str) -> str:
        if UNKNOWN_LETTER in (cell := self.prose(column)):
            raise FormatError(f"the {column} has {UNKNOWN_LETTERS}")
        return cell

    def prose(self, column: str) -> str:
        """Words that nothing is looked up by, so that a lost letter is not worth the row."""
        if self.fault:
            raise FormatError(self.fault)
        return self.cells.get(column, "")

    def number(self, column: str) -> float:
        number = self.optional_number(column)
        if number is None:
            raise FormatError(f"the {column} is missing")
        return number

    def optional_number(self, column: str) -> float | None:
        cell = self.text(column)
        if cell.lower() in _BLANKS:
            return None
        digits = re.sub(r"(?<=\d)[ '](?=\d{3}\b)", "", cell)
        if not _NUMBER.fullmatch(digits):
            raise FormatError(f"the {column} {cell[:40]!r} is not a plain decimal number")
        if _GROUPED.fullmatch(digits) and self.decimal_marks not in ("", digits[-4]):
            if len(self.decimal_marks) > 1:
                raise FormatError(f"the {column} {cell!r} is ambiguous; use one decimal mark")
            digits = digits[:-4] + digits[-3:]
        if math.isinf(number := float(digits.replace(",", "."))):
            raise FormatError(f"the {column} is too large a number")
        return number


def headings(words: str, endings: str) -> list[str]:
    """Each of the words with each of the endings, which have commas between them."""
    return [word + ending for word in words.split() for ending in endings.split(",")]


def spreadsheet_safe(cell: object) -> object:
    """Text from outside must not open as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def write_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(spreadsheet_safe, row) for row in rows)
    return text.getvalue()


def has_header(data: bytes, columns: Columns, required: Collection[str]) -> bool:
    try:
        _find_header(head_of(data).split("\n"), columns, required)
    except NoHeaderError:
        return False
    return True


def read_table(data: bytes, columns: Columns, required: Collection[str]) -> list[Row]:
    """The rows below the first line that has a heading for each required column."""
    _find_header(head_of(data).split("\n"), columns, required)  # before the cost of all of it
    lines = read_lines(data)
    above, delimiter, titles = _find_header(lines, columns, required)
    header, *body = _split([f"{line}\n" for line in lines[above:]], delimiter, above)
    body = [
        (line, cells)
        for line, cells in body
        if any(cells) and not _REMARK.match(cells[0]) and cells != header[1]
    ]
    places = _places(titles, columns)
    if body and (with_units := _with_units(titles, body[0][1], columns)):
        places, body = with_units, body[1:]
    tables = [
        {name: cells[place] for name, place in places.items() if place < len(cells)}
        for _, cells in body
    ]
    marks = _decimal_marks([cell for table in tables for cell in table.values()])
    return [
        Row(line, table, _fault(cells, header[1], delimiter), marks)
        for (line, cells), table in zip(body, tables, strict=True)
    ]


def _find_header(
    lines: list[str], columns: Columns, required: Collection[str]
) -> tuple[int, str, list[str]]:
    """How many lines stand above it, its delimiter, and its headings in plain form."""
    for above, line in enumerate(lines[:_TITLE_LINES]):
        letters = _plain(_clean(line[:LONGEST_LINE]))
        if not all(any(heading in letters for heading in columns[name]) for name in required):
            continue
        for delimiter in _DELIMITERS:
            try:
                titles = [_plain(cell) for cell in _split([line], delimiter, above)[0][1]]
            except FormatError:
                continue
            places = _places(titles, columns)
            # A title may well mention the columns, but a header has little else.
            wordy = delimiter == " " and (len(titles) > 2 * len(places) or "," in line)
            if all(name in places for name in required) and not wordy:
                return above, delimiter, titles
    raise NoHeaderError(f"no line has the headings {', '.join(required)}")


def _places(titles: list[str], columns: Columns) -> dict[str, int]:
    firsts = {title: place for place, title in reversed(list(enumerate(titles)))}
    return {
        name: firsts[heading]
        for name, known in columns.items()
        for heading in reversed(list(known))  # the first known heading counts
        if heading in firsts
    }


def _with_units(titles: list[str], cells: list[str], columns: Columns) -> dict[str, int] | None:
    """The places, if `cells` is a row of units, each of which its column can be read in."""
    units = [_plain(cell) for cell in cells]
    if not (any(units) and all(map(_UNIT.fullmatch, units))):
        return None
    pairs = zip(titles, units + [""] * len(titles), strict=False)
    known = {heading for each in columns.values() for heading in each}
    joined = [t if t.endswith(u) and t + u not in known else t + u for t, u in pairs]
    places = _places(joined, columns)
    if lost := set(_places(titles, columns).values()) - set(places.values()):
        raise FormatError(f"the {titles[min(lost)]} cannot be read in {cells[min(lost)]}")
    return places


def _split(lines: list[str], delimiter: str, above: int) -> list[tuple[int, list[str]]]:
    """Each row's line number and cells."""
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    if sum(line.count(delimiter) for line in lines) > _MOST_CELLS:
        raise FormatError(f"it has over {_MOST_CELLS:,} cells; split it")
    if lines[0].startswith("#"):
        lines = [lines[0].lstrip("# "), *lines[1:]]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [(above + reader.line_num, list(map(_clean, cells))) for cells in reader]
    except csv.Error:  # a cell is longer than any line
        line = above + reader.line_num
        raise FormatError(f"line {line}: a quotation mark above is never closed") from None


def _clean(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    return re.sub("[\u200b\ufeff]", "", cell).strip()


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _fault(cells: list[str], titles: list[str], delimiter: str) -> str:
    if any("\n" in cell and cell.count(delimiter) >= len(titles) - 1 for cell in cells):
        return "a quotation mark above is never closed"
    if any(cells[len(titles) :]):
        return (
            f"{len(cells)} cells stand under {len(titles)} headings; quote any with {delimiter!r}"
        )
    if delimiter == " " and len(cells) < len(titles) - 1:
        return "with only spaces between cells, the empty ones cannot be placed; use commas"
    return ""


def _decimal_marks(cells: list[str]) -> str:
    numbers = [match for match in map(_NUMBER.fullmatch, cells) if match]
    certain = [match for match in numbers if not _GROUPED.fullmatch(match[0])]
    for matches in (certain, numbers):
        if marks := "".join({match[1] or match[2] or "" for match in matches}):
            return marks
    return ""
