"""Cuts a table's lines into cells."""

import csv
import re
import unicodedata
from typing import NamedTuple

from protocol.errors import FormatError

DELIMITERS = "\t;|, "  # a comma may be a decimal mark among the first three
_MOST_CELLS = 30_000_000
# A spreadsheet's error in the first column is no comment. A code fence comes with pasted text.
_REMARK = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)|```")
_RULE = re.compile(r"[-=:+ ]*[-=]{3}[-=:+ ]*|STOP")  # under a header, or at the end of the ISC's


class Line(NamedTuple):
    number: int
    cells: list[str]

    @property
    def is_row(self) -> bool:
        """Whether it has anything but a comment or a rule."""
        if not any(self.cells) or _REMARK.match(first := self.cells[0]):
            return False
        return bool(first[:1].isdigit() or not _RULE.fullmatch("".join(self.cells)))


def split_header(line: str, delimiter: str) -> list[str]:
    """It may be written as a comment, and have spaces before its units."""
    line = line.lstrip("# ")
    if delimiter == " ":
        line = re.sub(r"(?<=\S)\s+(?=[(\[])", "", line)
    return split([line], delimiter)[0].cells


def split(lines: list[str], delimiter: str, above: int = 0) -> list[Line]:
    """`above` is the number of lines that stand before these in the file."""
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    if sum(line.count(delimiter) for line in lines) > _MOST_CELLS:
        raise FormatError(f"it has over {_MOST_CELLS:,} cells; split it")
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        return [Line(above + reader.line_num, list(map(clean, cells))) for cells in reader]
    except csv.Error:  # a cell is longer than any line
        line = above + reader.line_num
        raise FormatError(f"line {line}: a quotation mark above is never closed") from None


def clean(cell: str) -> str:
    """Without blanks around it, and with full-width letters and digits as ASCII's."""
    if cell.isascii():
        return cell.strip()
    cell = re.sub("[º˚]", "°", cell).replace("\N{ACUTE ACCENT}", "'")
    cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    return re.sub("[\u200b\ufeff]", "", cell).strip()


def with_whole_times(cells: list[str], width: int) -> list[str]:
    """Where spaces part the cells and there are too many, a date and its time are one."""
    cells = list(cells)
    for place in reversed(range(1, len(cells))):
        pair = f"{cells[place - 1]} {cells[place]}"
        if len(cells) > width and re.match(r"\d+([/.-])\d+\1\d+ \d\d?:\d\d", pair):
            cells[place - 1 : place + 1] = [pair]
    return cells


def ends_early(line: str, header: str) -> bool:
    """Whether a line that is laid out in columns stops short of its header's last."""
    last = len(header.rstrip()) - len(header.split()[-1])
    return "  " in line.strip() and len(line.rstrip()) < last


def fault(cells: list[str], width: int, delimiter: str) -> str:
    """Why the cells cannot be placed under `width` headings, if so."""
    if any("\n" in cell and cell.count(delimiter) >= width - 1 for cell in cells):
        return "a quotation mark above is never closed"
    if any(cells[width:]):
        return f"{len(cells)} cells stand under {width} headings; quote any with {delimiter!r}"
    if delimiter == " " and len(cells) < width:
        return "with only spaces between cells, the empty ones cannot be placed; use commas"
    return ""
