"""The maps: of seismicity, of the stations, of one earthquake, and of who found what."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from centre_agent.earth.frame import Frame
from centre_agent.earth.geodesy import KM_PER_DEGREE, Place, distance_km
from centre_agent.events.comparison import compare
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.metadata import Position
from centre_agent.formats.picks import Pick
from centre_agent.home import Home
from centre_agent.products.product import Picture
from centre_agent.store.catalogue import EventSummary, readings
from centre_agent.store.catalogue.searches import Search
from centre_agent.store.inventory.names import Names
from native.rays import Floats
from protocol.spans import Span

_FEW, _MANY = 20, 200  # epicentres: of a few, none is left out of the frame; of many, fewer
_BESIDE_A_STATION, _BESIDE_AN_EVENT = 6, 12  # stations that its map takes in
_NEAR_KM = 1500  # a station beyond that is no neighbour
_LONELY_KM = 600  # across the map of a place that has none


def sites(home: Home) -> dict[str, Position]:
    with Session(home.engine) as session:
        return dict(sorted(Names(session).sites.items()))


def frame_around(*places: Place) -> Frame:
    return Frame.around([p.latitude for p in places], [p.longitude for p in places])


@dataclass(frozen=True)
class SeismicityMap(Picture):
    search: Search
    title: str = ""
    is_counted: bool = True  # numbers may be under embargo

    def sources(self, home: Home) -> object:
        with Session(home.engine) as session:
            return self.search.stamp(session), sites(home), home.settings.site.area

    def draw(self, home: Home) -> Any:
        from centre_agent.plots.maps import seismicity_figure

        with Session(home.engine) as session:
            found, known = self.search.epicentres(session), sites(home)
        edges = [*self.search.latitude, *self.search.longitude]
        area = home.settings.site.area if None in edges else edges
        frame = _frame(area, found, known)
        return seismicity_figure(frame, found, known, self.title, is_counted=self.is_counted)


@dataclass(frozen=True)
class ComparisonMap(Picture):
    """The three that belong together have one frame."""

    window: Span
    agency: str | None
    found_by: str

    def sources(self, home: Home) -> object:
        with Session(home.engine) as session:
            return compare(session, self.window, self.agency), sites(home)

    def draw(self, home: Home) -> Any:
        from centre_agent.plots.maps import seismicity_figure

        with Session(home.engine) as session:
            findings = compare(session, self.window, self.agency)
        placed = [(f.found_by, h) for f in findings if (h := f.ours or f.theirs) and h.is_placed]
        rows = [(h.latitude, h.longitude, h.depth, h.magnitude) for _, h in placed]
        everything, known = np.array(rows, float).reshape(-1, 4), sites(home)
        these = everything[np.array([by == self.found_by for by, _ in placed], bool)]
        frame = _frame(home.settings.site.area, everything, known)
        return seismicity_figure(frame, these, known, "", everything)


@dataclass(frozen=True)
class StationMap(Picture):
    station: str = ""  # to centre on

    def frame(self, known: dict[str, Position]) -> Frame:
        if not (site := known.get(self.station)):
            return frame_around(*known.values())
        return _with_neighbours(site, list(known.values()), _BESIDE_A_STATION)

    def sources(self, home: Home) -> object:
        return sites(home)

    def draw(self, home: Home) -> Any:
        from centre_agent.plots.maps import station_figure

        known = sites(home)
        first = dict(sorted(known.items(), key=lambda site: site[0] != self.station))
        return station_figure(self.frame(known), first, self.station)


@dataclass(frozen=True)
class EventMap(Picture):
    quake: EventSummary

    def layout(self, home: Home) -> tuple[Frame, dict[str, Position]]:
        with Session(home.engine) as session:
            names = Names(session)
            picks = readings.standing(session, self.quake.id, names)
        return event_layout(self.quake.hypocentre, picks, names)

    def sources(self, home: Home) -> object:
        return self.layout(home)

    def draw(self, home: Home) -> Any:
        from centre_agent.plots.maps import station_figure

        h = self.quake.hypocentre
        return station_figure(*self.layout(home), epicentre=h, covariance=h.covariance)


def event_layout(
    epicentre: Place, picks: Iterable[Pick], names: Names
) -> tuple[Frame, dict[str, Position]]:
    """With the stations that picked it; or, if none did, all."""
    picked = sorted({pick.station for pick in picks})
    sites = names.sites_at(epicentre.time) if isinstance(epicentre, Hypocentre) else names.sites
    known = {name: sites[name] for name in picked if name in sites} or dict(sorted(sites.items()))
    return _with_neighbours(epicentre, list(known.values()), _BESIDE_AN_EVENT), known


def _with_neighbours(centre: Place, others: list[Position], count: int) -> Frame:
    distances = sorted(km for other in others if 0 < (km := distance_km(centre, other)) < _NEAR_KM)
    km = 2.5 * distances[:count][-1] if distances else _LONELY_KM
    return Frame.about(centre.latitude, centre.longitude, km / KM_PER_DEGREE)


def _frame(area: list[Any] | None, epicentres: Floats, known: dict[str, Position]) -> Frame:
    """A few far events must not shrink the network to a dot."""
    if area:
        south, north, west, east = area
        return Frame.around([south, north], np.linspace(west, east + 360 * (east < west), 9))
    places = epicentres[:, :2]
    if len(places) > _FEW:
        rough = Frame.around(*places.T)
        x, y = rough.project(*places.T)
        away = np.hypot(x - np.median(x), y - np.median(y))
        places = places[away <= 1.5 * np.percentile(away, 95 if len(away) > _MANY else 85)]
    stations = np.reshape([(site.latitude, site.longitude) for site in known.values()], (-1, 2))
    if len(places) and len(stations):  # nor far stations the events
        near = Frame.around(*places.T)
        wider = Frame.about(near.latitude, near.longitude, max(2 * near.height, 1.5))
        stations = stations[wider.holds(*stations.T)]
    return Frame.around(*np.concatenate([places, stations]).T)
