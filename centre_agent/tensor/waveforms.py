"""The traces for a moment tensor: from the archive, or from files."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from centre_agent.earth.geodesy import distance_km
from centre_agent.formats.inventories import read_inventory
from centre_agent.formats.metadata import Channel, Position
from centre_agent.formats.orientation import verticals_of
from centre_agent.formats.pole_zeros import PoleZeros, is_pole_zeros, read_pole_zeros
from centre_agent.formats.response import (
    MOST_MISMATCH,
    Transfer,
    is_assumed_flat,
    mismatch,
    transfer_of,
    with_stages,
)
from centre_agent.formats.sac import is_sac, read_sac
from centre_agent.formats.station_csv import read_station_csv
from centre_agent.formats.stationxml import channel_nodes
from centre_agent.formats.table import NoHeaderError
from centre_agent.formats.win_names import ORIENTATIONS
from centre_agent.home import Home
from centre_agent.store.inventory.names import Sites
from centre_agent.tensor.plan import FARTHEST, Request
from centre_agent.tensor.records import BEFORE, Trace
from protocol.errors import FormatError, UsageError
from protocol.host.reading import MOST_WAVEFORM_BYTES, read_file
from protocol.mseed import is_mseed, read_mseed
from protocol.segment import Segment
from protocol.spans import Span
from protocol.streams import StreamId, station_matches
from protocol.times import SECOND, parse_time

UNITS = {"m/s": (1, 1), "m": (1, 0), "nm/s": (1e9, 1), "nm": (1e9, 0)}  # in a metre, and per second
_CHANNELS = "[BHLMC][HN]?"
_MOST_STATIONS = 60  # the nearest


def window_of(request: Request) -> Span:
    seconds = max(request.length or 0, 600) + 60
    return Span(request.time - round(BEFORE * SECOND), request.time + round(seconds * SECOND))


def from_archive(home: Home, request: Request, units: str | None = None) -> Iterator[Trace]:
    window = window_of(request)
    streams = [
        stream
        for stream in home.archive.index.streams(window)
        if stream.matches_channel(_CHANNELS)
        and station_matches(stream.station_code, request.stations or "*")
    ]
    sites = home.inventory.sites({stream.station_code for stream in streams}, request.time)
    km = {name: distance_km(site, request) if site else FARTHEST for name, site in sites.items()}
    in_reach = (name for name in km if km[name] <= FARTHEST)
    near = sorted(in_reach, key=km.__getitem__)[:_MOST_STATIONS]
    chosen = [stream for stream in streams if stream.station_code in near]
    # What a header says holds only for its samples, which may begin after the origin.
    times = {
        held.stream: max(request.time, held.spans[0].start)
        for held in home.archive.index.holdings(chosen, window)
    }
    for channel in _oriented([home.inventory.channel(*each) for each in times.items()]):
        if segments := home.archive.read(stream := channel.stream, window):
            yield _trace(channel, segments, home.inventory.response(stream, times[stream]), units)


def from_files(home: Home, paths: Sequence[Path], time: int, units: str | None) -> list[Trace]:
    """What the files do not say of a channel is looked up in the inventory."""
    given = _Given(time)
    for path in paths:
        try:
            given.read(read_file(path, MOST_WAVEFORM_BYTES), path.name)
        except (OSError, FormatError) as error:
            raise UsageError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if not given.segments:
        raise UsageError("none of the files has waveforms; without files, the archive is used")
    if units and given.responses and all(map(_are_whole, given.segments.values())):
        raise UsageError(
            "these are whole counts with responses; leave out --units, or the StationXML"
        )
    traces = []
    for stream, segments in given.segments.items():
        known = home.inventory.channel(stream, time)
        channel = given.described.get(stream) or given.headers.get(stream) or known
        site = channel.position or Sites(given.sites).get(stream.station_code) or known.position
        if channel.azimuth is None and channel.dip is None:
            channel = known
        response = given.responses.get(stream) or home.inventory.response(stream, time)
        trace = _trace(replace(channel, position=site), segments, response, units)
        is_described = units or stream in given.responses
        if not is_described and (transfer := given.pole_zeros_of(stream)):
            trace = trace._replace(transfer=transfer, doubt="", remark="")
        traces.append(trace)
    channels = _oriented([trace.channel for trace in traces])
    traces = [trace._replace(channel=c) for trace, c in zip(traces, channels, strict=True)]
    # An inventory's response must not be taken off samples that are corrected already.
    is_told = {t.channel.stream for t in traces if t.transfer and _are_whole(t.segments)}
    if not units and not (is_told or given.responses or given.pole_zeros):
        raise UsageError(
            "nothing says what the samples are; add StationXML or pole-zero files for raw counts, "
            f"or for corrected ones give --units {'|'.join(UNITS)}"
        )
    return traces


@dataclass
class _Given:
    time: int
    segments: dict[StreamId, list[Segment]] = field(default_factory=lambda: defaultdict(list))
    headers: dict[StreamId, Channel] = field(default_factory=dict)
    described: dict[StreamId, Channel] = field(default_factory=dict)
    responses: dict[StreamId, Any] = field(default_factory=dict)
    pole_zeros: list[PoleZeros] = field(default_factory=list)
    sites: dict[str, Position] = field(default_factory=dict)

    def read(self, data: bytes, name: str) -> None:
        if is_mseed(data):
            for segment in read_mseed(data).segments:
                self.segments[segment.stream].append(segment)
        elif is_sac(data):
            segment, self.headers[segment.stream] = read_sac(data)
            self.segments[segment.stream].append(segment)
        elif is_pole_zeros(data):
            self.pole_zeros += read_pole_zeros(data, name)
        elif described := read_inventory(data):
            nodes = channel_nodes(described.document)
            for channel in sorted(described.metadata.channels, key=lambda channel: channel.span):
                if channel.span.start <= self.time < channel.span.end:
                    self.described[channel.stream] = channel
                    node = nodes[str(channel.stream), channel.span.start]
                    self.responses[channel.stream] = with_stages(node.channel.response)
            for epoch in described.metadata.site_epochs:
                if epoch.span.start <= self.time < epoch.span.end:
                    described.metadata.sites[epoch.station] = epoch.position
            self.sites |= described.metadata.sites
        else:
            try:
                self.sites |= read_station_csv(data).sites
            except NoHeaderError:
                raise FormatError(
                    "not miniSEED, SAC, StationXML, pole-zeros or other station metadata"
                ) from None

    def pole_zeros_of(self, stream: StreamId) -> Transfer | None:
        for header, transfer in self.pole_zeros:
            if _names(header, stream) and self._holds(header):
                return transfer
        return None

    def _holds(self, header: dict[str, str]) -> bool:
        def edge(name: str) -> int:
            try:
                return parse_time(header.get(name, ""))
            except UsageError:  # it is open, or far off
                return self.time

        return edge("START") <= self.time <= edge("END")


def _names(header: dict[str, str], stream: StreamId) -> bool:
    """A code that the header leaves out stands for any."""
    codes = {
        "NETWORK": stream.network,
        "STATION": stream.station,
        "LOCATION": stream.location,
        "CHANNEL": stream.channel,
    }
    return all(header.get(name, "").strip("-_") in ("", code) for name, code in codes.items())


def _oriented(channels: list[Channel]) -> Iterator[Channel]:
    """One whose dip is not known points as its name says."""
    dips = {channel.stream: channel.dip for channel in channels}
    verticals = verticals_of(dips, dips.get)
    for channel in channels:
        letter = "Z" if channel.stream in verticals else channel.stream.channel[-1].upper()
        if channel.dip is None and letter in ORIENTATIONS:
            azimuth, dip = ORIENTATIONS[letter]
            known = azimuth if channel.azimuth is None else channel.azimuth
            yield replace(channel, azimuth=known, dip=dip)
        else:
            yield channel


def _trace(channel: Channel, segments: list[Segment], response: Any, units: str | None) -> Trace:
    if units is None:
        return Trace(channel, segments, transfer_of(response), True, *_verdict(channel, response))
    scale, order = UNITS[units]
    return Trace(
        channel, segments, lambda f: np.asarray(scale * (2j * np.pi * f) ** order, complex), False
    )


def _verdict(channel: Channel, response: Any) -> tuple[str, str]:
    """Why it cannot be trusted; or what is wrong with it that does no harm."""

    def agrees(ratio: float) -> bool:
        return 1 / MOST_MISMATCH < ratio < MOST_MISMATCH

    if is_assumed_flat(response):
        # A slow stream's band letter does not tell a broadband sensor from a short-period one.
        is_broadband = channel.stream.channel[:1].upper() in "CHB"
        is_accelerometer = channel.stream.channel[1:2].upper() == "N"
        if is_broadband or is_accelerometer:
            return "", "only the sensitivity is known, so the response is taken as flat"
        return "has only a sensitivity, and may not be flat at long periods", ""
    if agrees(whole := mismatch(response, digital=True)):
        return "", ""
    if agrees(ratio := mismatch(response, digital=False)):
        remark = f"inconsistent response (gain {whole:.2g}), so used without its digital filters"
        return "", remark
    given = f"give {ratio:.2g} times its sensitivity" if ratio < np.inf else "cannot be evaluated"
    return f"has an inconsistent response: its stages {given}", ""


def _are_whole(segments: list[Segment]) -> bool:
    return all(segment.samples.dtype.kind == "i" for segment in segments)
