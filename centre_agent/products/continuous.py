"""Pictures of the continuous record: helicorders, a day's spectra, and coverage."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from centre_agent.earth.periods import Period
from centre_agent.earth.zones import local, zone_label
from centre_agent.home import Home
from centre_agent.products.product import Picture
from centre_agent.products.records import (
    BROADBAND,
    SEISMIC,
    VERTICAL,
    best_of_any,
    best_record,
    footprint,
)
from centre_agent.store.archive.index import Holding
from centre_agent.store.catalogue.searches import Search
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import DAY, HOUR, LIMIT, SECOND

_MOST_MARKS = 40
_MOST_SPECTRA = 12
_LEAST_SHARE = 0.5  # of the day, for a spectrum
_SPECTRUM_RATE, _LEAST_RATE = 0.1, 0.02  # hertz
_TAPERED = 400  # samples of each stretch, half at either end
_PADDING = 4  # times the day's length, so that no peak falls between two points
_MOST_STREAMS = 60


@dataclass(frozen=True)
class Helicorder(Picture):
    """Of a day at 1 Hz, or of an hour at 20 Hz."""

    station: str
    period: Period
    until: int = LIMIT  # what is still to come is no gap
    released: int = LIMIT  # later earthquakes are not marked
    channels: str = VERTICAL

    @property
    def row(self) -> int:
        return HOUR if self.period.unit == "day" else HOUR // 12

    @property
    def rate(self) -> int:
        return 1 if self.period.unit == "day" else 20

    def suits(self, held: Holding) -> bool:
        return held.stream.matches_channel(SEISMIC) and held.rate >= self.rate / 20

    def record(self, home: Home) -> Holding | None:
        streams = home.archive.streams_of(self.station, self.period.span)
        held = list(filter(self.suits, home.archive.index.holdings(streams, self.period.span)))
        if self.channels == VERTICAL:
            return best_of_any(held, self.rate, home.inventory.dips(self.period.span.start))
        return best_record(held, self.rate, self.channels)

    def sources(self, home: Home) -> object:
        record = self.record(home)
        return record and footprint(record), self._marks(home)

    def draw(self, home: Home) -> Any:
        from centre_agent.plots.traces import helicorder_figure
        from centre_agent.products.filters import filtered, slowed, stretches

        period, record = self.period, self.record(home)
        read = home.archive.read(record.stream, period.span) if record else []
        # Slower than a line is long, a drift or the tide would only push the lines together.
        segments = [filtered(slowed(s, self.rate), 8 * SECOND / self.row) for s in stretches(read)]
        when = f"{period.begins:%Y-%m-%d} {zone_label(period.begins)}"
        rate = f"{float(segments[0].rate):.3g} Hz" if segments else ""
        title = f"{record.stream if record else self.station}   {when}   {rate}"
        marks = self._marks(home)
        return helicorder_figure(
            segments, period.span, self.row, period.place, title, marks, self.until
        )

    def _marks(self, home: Home) -> list[tuple[int, str]]:
        with Session(home.engine) as session:
            found = Search(self.period.span).before(self.released)
            largest = found.quakes(session, "magnitude", most=_MOST_MARKS)
        return [(h.time, "" if h.magnitude is None else f"M{h.magnitude:.1f}") for *_, h in largest]


@dataclass(frozen=True)
class Spectra(Picture):
    """Of the 24 hours from `start`, at the stations that have most of them."""

    start: int
    place: tzinfo
    stations: tuple[str, ...] = ()  # by default, any

    @property
    def window(self) -> Span:
        return Span(self.start, self.start + DAY)

    def records(self, home: Home) -> list[Holding]:
        index, by_station = home.archive.index, defaultdict(list)
        streams = [s for s in index.streams(self.window) if s.matches_channel(BROADBAND)]
        chosen = [s for s in streams if s.station_code in self.stations or not self.stations]
        for held in index.holdings(chosen, self.window):
            if held.covered().length >= _LEAST_SHARE * DAY and held.rate >= _LEAST_RATE:
                by_station[held.stream.station_code].append(held)
        dips = home.inventory.dips(self.start)
        each = (best_record(held, _SPECTRUM_RATE, VERTICAL, dips) for held in by_station.values())
        best = filter(None, each)
        fullest = sorted(best, key=lambda held: (-round(held.covered().length / HOUR), held.rate))
        return sorted(fullest[:_MOST_SPECTRA])

    def sources(self, home: Home) -> object:
        records = self.records(home)
        stations = [record.stream.station_code for record in records]
        return [footprint(record) for record in records], home.inventory.stamp(stations)

    def draw(self, home: Home) -> Any:
        from centre_agent.plots.spectrum import spectrum_figure
        from centre_agent.plots.style import nothing_to_draw

        if not (spectra := [self.spectrum(home, record) for record in self.records(home)]):
            return nothing_to_draw("No broadband station has half of these 24 hours")
        begins = local(self.start, self.place)
        return spectrum_figure(spectra, f"24 h from {begins:%Y-%m-%d %H:%M} {zone_label(begins)}")

    def spectrum(self, home: Home, record: Holding) -> Any:
        """A steady sine shows with its amplitude. Gaps count as silence, with tapered edges."""
        from scipy import fft, signal

        from centre_agent.formats.response import transfer_of
        from centre_agent.plots.spectrum import BAND, Spectrum
        from centre_agent.products.filters import slowed, stretches

        seconds = np.arange(0, DAY // SECOND, 1 / _SPECTRUM_RATE)
        day, weights = np.zeros(len(seconds)), np.zeros(len(seconds))
        for stretch in stretches(home.archive.read(record.stream, self.window)):
            slow = slowed(stretch, _SPECTRUM_RATE)
            times = (slow.start - self.start) / SECOND + np.arange(len(slow)) / float(slow.rate)
            inside = (seconds >= times[0]) & (seconds <= times[-1])
            if (count := int(inside.sum())) > 1:
                day[inside] = np.interp(seconds[inside], times, signal.detrend(slow.samples))
                weights[inside] = signal.windows.tukey(count, min(_TAPERED / count, 1))
        weights *= signal.windows.hann(len(day))
        hertz = fft.rfftfreq(_PADDING * len(day), 1 / _SPECTRUM_RATE)
        wanted = (hertz >= BAND[0] / 1000) & (hertz <= BAND[1] / 1000)
        sizes = (
            2 * np.abs(fft.rfft(day * weights, _PADDING * len(day)))[wanted] / (weights.sum() or 1)
        )
        hertz, unit = hertz[wanted], "counts"
        if transfer := transfer_of(home.inventory.response(record.stream, record.spans[0].start)):
            sizes, unit = 1e9 * sizes * (2 * np.pi * hertz) ** 2 / np.abs(transfer(hertz)), "nm/s²"
        return Spectrum(
            str(record.stream), 1000 * hertz, sizes, unit, record.covered().length / DAY
        )


@dataclass(frozen=True)
class Coverage(Picture):
    streams: tuple[StreamId, ...]
    window: Span
    place: tzinfo

    def sources(self, home: Home) -> dict[str, SpanSet]:
        streams = self.streams[:_MOST_STREAMS]
        found = {str(stream): SpanSet() for stream in streams}
        for held in home.archive.index.holdings(streams, self.window):
            found[str(held.stream)] |= held.covered()
        return found

    def draw(self, home: Home) -> Any:
        from centre_agent.plots.coverage import coverage_figure
        from centre_agent.plots.style import nothing_to_draw

        if not self.streams:
            return nothing_to_draw("The archive has no samples")
        return coverage_figure(self.sources(home), self.window, self.place)
