"""A visitor's own moment tensor, which enters no catalogue."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from centre_agent.home import Home
from centre_agent.products.product import Product, ProductError
from centre_agent.products.records import footprint
from centre_agent.store.archive.index import Holding
from protocol.spans import Span
from protocol.times import SECOND

_MOST_GREENS = 2 * 10**9  # bytes: visitors can ask for ever new distances
REACH = Span(-300 * SECOND, 700 * SECOND)  # of the samples that are used, from the origin


class Outcome(NamedTuple):
    record: dict[str, Any]  # as `mt --json` prints it
    picture: bytes


def broadband(home: Home, time: int) -> list[Holding]:
    window, index = Span(time + REACH.start, time + REACH.end), home.archive.index
    streams = [stream for stream in index.streams(window) if stream.matches_channel("[BHLMC][HN]?")]
    return list(index.holdings(streams, window))


@dataclass(frozen=True)
class Trial(Product[Outcome]):
    time: int
    fields: dict[str, Any] = field(default_factory=dict)  # the others of a tensor.plan.Request
    as_pdf: bool = False

    def sources(self, home: Home) -> object:
        held = broadband(home, self.time)
        stations = {each.stream.station_code for each in held}
        return list(map(footprint, held)), home.inventory.stamp(stations)

    def make(self, home: Home) -> Outcome:
        from centre_agent.plots.style import as_pdf, as_png
        from centre_agent.tensor import solving, waveforms
        from centre_agent.tensor.inversion import NoRecordsError
        from centre_agent.tensor.library import DEPTHS
        from centre_agent.tensor.plan import Request

        fields = dict(self.fields)
        depth = fields.get("depth")
        if depth is not None and depth <= DEPTHS[-1]:  # the functions are there for these
            fields["depth"] = min(DEPTHS, key=lambda km: abs(km - depth))
        request, library = Request(self.time, **fields), solving.library_of(home)
        if not (traces := list(waveforms.from_archive(home, request))):
            raise ProductError("the archive has no broadband records of that time and place")
        library.trim(_MOST_GREENS)
        try:
            analysis = solving.analyse(traces, request, library, subevents=False)
        except NoRecordsError as error:
            raise ProductError(str(error)) from None
        pages = solving.figures(analysis, home.regions.name(request))
        return Outcome(analysis.as_record(), as_pdf(pages) if self.as_pdf else as_png(pages[0]))
