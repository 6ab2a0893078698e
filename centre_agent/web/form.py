"""The fields of a query or a posted form. Each that is wrong is noted, to be shown beside it."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import tzinfo
from urllib.parse import parse_qsl

from centre_agent.earth.periods import Period
from centre_agent.formats.dates import parse_moment
from centre_agent.web.wire import RequestError
from protocol.errors import FormatError
from protocol.spans import Span
from protocol.streams import checked_globs
from protocol.text import printable

MOST_FIELDS = 10_000
_MOST_PAGES = 10**6


class Form:
    def __init__(self, encoded: str, place: tzinfo) -> None:
        try:
            self.pairs = parse_qsl(encoded, keep_blank_values=True, max_num_fields=MOST_FIELDS)
        except ValueError:
            raise RequestError(f"a form may have at most {MOST_FIELDS:,} fields", 413) from None
        self.values, self._place = dict(self.pairs), place
        self.errors: dict[str, str] = {}

    def __getitem__(self, name: str) -> str:
        return printable(self.values.get(name, "")).strip()

    def suggest(self, /, **values: object) -> None:
        """For the fields that were not sent."""
        self.values = {k: str(v) for k, v in values.items() if v is not None} | self.values

    def several(self, name: str) -> list[str]:
        return [printable(value) for key, value in self.pairs if key == name]

    def choice(self, name: str, options: Iterable[str]) -> str:
        """The first, unless another is named."""
        known, given = list(options), self[name].lower()
        if given and given not in known:
            self.errors[name] = f"choose from {', '.join(filter(None, known))}"
        return given if given in known else known[0]

    def number(self, name: str, low: float, high: float, *, needed: bool = False) -> float | None:
        if not (text := self._given(name, needed)):
            return None
        value = math.nan
        if not re.fullmatch(r"\D?[1-9]\d{0,2},\d{3}", text):  # a thousand, or one?
            with suppress(ValueError):
                value = float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        if low <= value <= high:
            return value
        self.errors[name] = f"write a number from {low:g} to {high:g}"
        return None

    def page(self) -> int:
        return int(self.number("page", 1, _MOST_PAGES) or 1)

    def time(self, name: str, *, needed: bool = False, last: bool = False) -> int | None:
        """A year, month or day alone means its start; or if it is the `last` wanted, its end."""
        if not (text := self._given(name, needed)):
            return None
        with suppress(ValueError):
            span = Period.named(_as_period(text), self._place).span
            return span.end if last else span.start
        try:
            return parse_moment(text, self._place)
        except FormatError as error:
            self.errors[name] = str(error)
            return None

    def window(self, usual: Span | None = None) -> Span:
        """From `start` and `end`, which are needed if there is no `usual` one."""
        start = self.time("start", needed=not usual)
        end = self.time("end", needed=not usual, last=True)
        first, last = usual or (0, 0)
        found = Span(first if start is None else start, last if end is None else end)
        if found.length <= 0 and not self.errors.keys() & {"start", "end"}:
            self.errors["end"] = "the end must be after the start"
        return found

    def globs(self, name: str) -> str:
        return self._globs(name, self._given(name, False) or "*")

    def ticked_globs(self, name: str) -> str | None:
        """Of all the fields of that name, if there is any."""
        ticked = ",".join(sorted(self.several(name)))
        return self._globs(name, ticked) if ticked else None

    def check(self) -> None:
        """For a reply that has no form to show them in."""
        for name, error in self.errors.items():
            raise RequestError(f"{name}: {error}")

    def _given(self, name: str, needed: bool) -> str:
        if not (text := unicodedata.normalize("NFKC", self[name])) and needed:
            self.errors[name] = "this is needed"
        return text

    def _globs(self, name: str, text: str) -> str:
        try:
            return checked_globs(text)
        except ValueError:
            self.errors[name] = "write codes with * and ?, and commas between them"
            return ""


def _as_period(text: str) -> str:
    """From 2016/1/5, 20160105, or the same with the Japanese words."""
    spelt = re.fullmatch(r"(\d{4})年?|(\d{4})[-/.年](\d\d?)(?:月?|[-/.月](\d\d?)日?)", text)
    if match := spelt or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return "-".join(part.zfill(2) for part in match.groups() if part)
    return text.replace("/", "-")
