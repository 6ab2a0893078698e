"""What a pick table says of each reading's quality: its weight, polarity and onset."""

import re
from typing import NamedTuple

from centre_agent.formats.picks import uncertainty_of_code
from centre_agent.formats.table import Row, as_number, is_blank, plain
from centre_agent.formats.tables.columns import IGNORE, Column
from centre_agent.formats.tables.reading import Table
from protocol.text import printable

_POLARITIES = {
    **dict.fromkeys(("u", "c", "+", "up", "positive", "pos", "compression", "上", "押し"), 1),
    **dict.fromkeys(
        ("d", "-", "down", "negative", "neg", "dilatation", "dilation", "下", "引き"), -1
    ),
    **dict.fromkeys(("undecidable", "unknown", "x", "n", "k", "z"), 0),
}
_WEIGHTS = ("weight", "P weight", "S weight")
_CODES = tuple(f"{weight} code" for weight in _WEIGHTS)
_SURE = 0.5  # of a picker's polarity, which runs from -1 to 1
_FEW = 1 / 4  # the share of a table's picks that may be without weight


class Quality(NamedTuple):
    uncertainty: float | None
    is_usable: bool
    polarity: int
    onset: str
    score: float | None


class QualityReader:
    """Making it settles whether the table has weights or HYPO71's codes."""

    def __init__(self, table: Table) -> None:
        self._table = table
        weights = table.named(*_WEIGHTS)
        if (unsure := [c for c in weights if not c.is_told]) and _are_codes(table, unsure):
            table.note(f"{unsure[0]} has HYPO71's codes: 0 is the best, and 4 or more is not used")
            for column in unsure:
                column.meaning += " code"
        elif any(set(table.numbers(column)) - {1} for column in unsure):
            table.note(f"{unsure[0]} has weights: picks with 0 are not used, and the others alike")
        for column in () if table.named(*_WEIGHTS, *_CODES) else table.unread:
            is_named = re.search("qual|weight|wt", plain(column.heading))
            if is_named and table.holds(column, "[0-49]") and max(table.numbers(column)) > 3:
                raise table.doubt(column, "may have weight codes", "weight code", IGNORE)
        signs = {
            cell.lower()
            for column in table.named("polarity", "P polarity")
            for cell in table.cells(column)
        }
        # Beside U and D, and without a plus, a minus stands for none.
        self._is_dash_blank = "+" not in signs and len(signs - {"", "-"}) > 0

    def read(self, row: Row, phase: str, remark: str) -> Quality:
        """`remark` is the phase as it is written, such as IPU0."""

        def own(meaning: str) -> str:
            # In a row that has both phases, a polarity is P's.
            is_ps = phase == "S" and meaning == "polarity" and "S time" in row.cells
            return f"{phase} {meaning}" if is_ps or f"{phase} {meaning}" in row.cells else meaning

        onset, sign, digit = split_remark(remark)[1:]
        code = row.optional_number(own("weight code"))
        code = int(digit) if code is None and digit else code
        is_usable = row.optional_number(own("weight")) != 0 and (code is None or 0 <= code < 4)
        is_usable &= row.text("used").lower() not in ("0", "f", "false", "n", "no")
        is_usable &= row.text("status").lower() not in ("rejected", "deleted")
        uncertainty = row.optional_number(own("uncertainty"))
        if uncertainty is None and code is not None and is_usable:
            uncertainty = uncertainty_of_code(int(code), phase)
        onset = row.text(own("onset"))[:1].upper() or onset
        score = as_number(row.text(own("score")))
        return Quality(
            uncertainty,
            is_usable,
            self._polarity(row.text(own("polarity"))) or _POLARITIES.get(sign.lower(), 0),
            onset if onset in ("I", "E") else "",
            score if score is not None and 0 <= score <= 1 else None,
        )

    def _polarity(self, cell: str) -> int:
        if (number := as_number(cell)) is not None:
            return round(number / abs(number)) if _SURE <= abs(number) <= 1 else 0
        if is_blank(cell) and (cell != "-" or self._is_dash_blank):
            return 0
        word = cell.lower() if len(cell) < 2 else plain(cell) or cell[0]
        if word not in _POLARITIES:
            self._table.note(f"the polarity {printable(cell, 20)!r} is not known, and is left")
        return _POLARITIES.get(word, 0)


def split_remark(name: str) -> tuple[str, str, str, str]:
    """A phase's name, onset, first motion and weight code, where HYPO71's IPU0 has them in one."""
    name = re.sub(r"(?i)[ _-]?(wave|phase|pick|arrival|波)$", "", name)
    match = re.fullmatch(r"(?i)([IE]?) ?([PS][gnb*]?) ?([UCD+-]?) ?(\d?)", name)
    return (match[2], match[1].upper(), match[3], match[4]) if match else (name, "", "", "")


def _are_codes(table: Table, columns: list[Column]) -> bool:
    """Codes are whole numbers up to 9, where 0 is the best. A weight of 0 is the worst."""
    numbers = {number for column in columns for number in table.numbers(column)}
    if not numbers or not numbers <= set(range(10)) or numbers == {1}:
        return False
    if {"uncertaintys", "onset", "status"} <= {plain(c.heading) for c in table.columns}:
        return max(numbers) > 1  # as `events --format picks` writes it
    if numbers != {0, 1}:
        return True
    cells = [as_number(cell) for column in columns for cell in table.cells(column)]
    if cells.count(0) > _FEW * (cells.count(0) + cells.count(1)):
        why = "has only 0 and 1, so 0 may be the best code or no weight"
        raise table.doubt(columns[0], why, f"{columns[0].meaning} code", columns[0].meaning)
    return False  # were they codes, only a few picks would be lost
