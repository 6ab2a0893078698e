"""HYPO71's phase cards: one for each station, and a card without a station after each event.

Columns: 1-4 station; 5-8 P's onset, P, first motion and weight code; 10-19 yymmddhhmm; 20-24 P's
seconds; 32-36 S's seconds; 37-40 S's remark; 66-70 the clock's correction; 71-75 F-P.
"""

import re
from collections.abc import Iterator

from centre_agent.formats.catalogues._records import (
    Format,
    Line,
    after,
    begins_with,
    lines_of,
    number,
    pass_over,
    reporting,
    time_of,
)
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.picks import CODA_END, Pick, Rank, uncertainty_of_code
from protocol.errors import FormatError
from protocol.text import printable

_MINUTE = r"[ \d]\d[ 01]\d[ 0-3]\d[ 012][ \d][ 0-6][ \d]"
_CARD = re.compile(rf"(?! {{4}})[ \w-]{{4}}[ A-Za-z][ Pp].[ \d][ A-Za-z]{_MINUTE}")
_SURE_CARD = re.compile(rf"(?! {{4}})[ \w-]{{4}}[ A-Za-z][Pp].[ \d][ A-Za-z]{_MINUTE}[ \d.]{{4}}")
_POLARITIES = dict.fromkeys("CU+", 1) | dict.fromkeys("D-", -1)
_INTERVAL_ONLY = "9"  # the weight code of a station whose clock is not to be trusted


def _read(data: bytes) -> Bulletin:
    bulletin, picks = Bulletin(""), list[Pick]()
    for line in [*lines_of(data), Line(0, "")]:
        if not line.text[:4].strip() or line.text.strip().isdigit():
            if picks:
                bulletin.hypocentres.append(Hypocentre.of_picks(picks))
            picks = []
        elif picks or _CARD.match(line.text.ljust(19)):
            with reporting(line, bulletin):
                picks += list(_picks(line.text.ljust(80)))
        else:
            pass_over(line, bulletin)
    return bulletin


def _picks(card: str) -> Iterator[Pick]:
    if not _CARD.match(card) or card[24] != " ":
        raise FormatError("it is no phase card, or its columns have shifted")
    station = printable(card[:4].strip())
    minute = time_of([card[n : n + 2].replace(" ", "0") for n in range(9, 19, 2)], 0)
    start = after(minute, _field(card[65:70], 2))
    for phase, remark, field in (("P", card[4:8], card[19:24]), ("S", card[36:40], card[31:36])):
        seconds = _field(field, 2)
        if not field.strip() or not (seconds or remark[:2].strip()):
            continue
        onset, letter, motion, code = list(remark.upper())
        if letter not in (phase, " "):
            raise FormatError(f"its {phase} remark is {remark!r}")
        uncertainty = uncertainty_of_code(int(code.strip() or 0), phase)
        yield Pick(
            station,
            phase,
            after(start, seconds),
            uncertainty,
            _POLARITIES.get(motion, 0) if phase == "P" else 0,
            onset if onset in "IE" else "",
            is_usable=uncertainty is not None and card[7] != _INTERVAL_ONLY,
            rank=Rank.ANALYST,
        )
        if phase == "P" and (lasted := _field(card[70:75], 0)) > 0:
            yield Pick(station, CODA_END, after(start, seconds + lasted), rank=Rank.ANALYST)


def _field(text: str, decimals: int) -> float:
    """As Fortran read a card: without a point the last digits are decimals, and a blank is 0."""
    if "." in text:
        return number(text)
    if text.strip() and text.endswith(" "):  # compilers differ on this
        raise FormatError(f"{text.strip()} has no point, and does not end in its last column")
    return number(text.lstrip().replace(" ", "0") or "0") / int(10**decimals)


FORMAT = Format("HYPO71 phase file", begins_with(_SURE_CARD), _read)
