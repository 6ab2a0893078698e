"""The web site, and what it holds back."""

from dataclasses import dataclass
from datetime import date, tzinfo
from typing import Annotated, Literal

from centre_agent.config.feeds import checked_url
from centre_agent.earth.zones import day_of, local, midnight
from protocol.host.settings import between
from protocol.times import DAY, LIMIT

Language = Literal["en", "ja"]


def _checked_base_url(text: str) -> str:
    return checked_url(text).rstrip("/") + "/"


def _checked_area(edges: list[float]) -> list[float]:
    if len(edges) != 4 or not (
        -90 <= edges[0] < edges[1] <= 90 and abs(edges[3] - edges[2]) <= 360
    ):
        raise ValueError("must be [south, north, west, east], in degrees")
    return edges


@dataclass(frozen=True)
class SiteSettings:
    language: Language = "en"
    url: Annotated[str, _checked_base_url] | None = None
    about: str = ""
    area: Annotated[list[float], _checked_area] | None = None
    embargo_years: Annotated[int, between(0, 100)] | None = None
    embargo_days: Annotated[int, between(0, 36_500)] | None = None

    def released(self, now: int, place: tzinfo) -> int:
        """The time from which on numbers and samples are held back. It moves only at midnight."""
        ends = [LIMIT]
        if self.embargo_years is not None:
            ends.append(midnight(date(local(now, place).year - self.embargo_years, 1, 1), place))
        if self.embargo_days is not None:
            ends.append(day_of(now - self.embargo_days * DAY, place).start)
        return min(ends)
