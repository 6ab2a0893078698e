"""What is missing from the inventory, or contradicts itself."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from centre_agent.formats.metadata import Channel
from centre_agent.formats.orientation import is_steep
from centre_agent.formats.response import MOST_MISMATCH, ground_motion, is_volts, mismatch
from centre_agent.store.archive.index import Holding, Index
from centre_agent.store.inventory import Inventory, dates, derived, exporting, sites
from centre_agent.store.inventory.epochs import channel_of, gains_agree
from centre_agent.store.inventory.history import ChannelEpoch, StationHistory
from centre_agent.store.schema.inventory import Precedence
from protocol.spans import ALL_TIME, Span, SpanSet
from protocol.streams import StreamId

_UNITS = {"H": "M/S", "L": "M/S", "P": "M/S", "N": "M/S**2"}  # by the instrument's letter
_AZIMUTHS = {"N": 0.0, "E": 90.0}
_ASKEW = 5.0  # degrees: SEED's limit for the letters Z, N and E
_GAIN_SPREAD = 1.5  # between one sensor's components
_FAR = 5000.0  # metres from a channel to its site
_SOURCES = {Precedence.HEADER: "a header", Precedence.TABLE: "a channel table"}


class Finding(NamedTuple):
    stream: StreamId
    span: Span
    kind: str
    text: str


def check(inventory: Inventory, index: Index, globs: str = "*") -> Iterator[Finding]:
    """Station by station. Channels that are not of ground motion need only be free of overlaps."""
    for history, recorded in exporting.stations_with(inventory, index.streams(ALL_TIME)):
        known = {str(s).upper(): s for s in (*history.streams, *recorded)}.values()
        if not any(stream.matches(globs) for stream in known):
            continue
        seismic = sorted(filter(_is_seismic, known))
        found = [each for stream in known for each in _dates(history, stream)]
        for held in index.holdings([s for s in recorded if _is_seismic(s)], ALL_TIME):
            found += _samples(history, held)
        sensors = defaultdict(list)
        for stream in seismic:
            for epoch in (epoch for epoch in history.epochs(stream) if not epoch.parent):
                found += _epoch(inventory, history, epoch)
                sensors[stream.location, stream.channel[:2].upper()].append(epoch.channel)
        found += (each for channels in sensors.values() for each in _components(channels))
        yield from _joined(sorted(each for each in found if each.stream.matches(globs)))


def _is_seismic(stream: StreamId) -> bool:
    return len(stream.channel) == 3 and stream.channel[1].upper() in _UNITS


def _joined(findings: list[Finding]) -> Iterator[Finding]:
    """What is said again of the next epoch is said once."""
    spans: dict[tuple[StreamId, str, str], SpanSet] = defaultdict(SpanSet)
    for each in findings:
        spans[each.stream, each.kind, each.text].add(each.span, dates.SEAM)
    for (stream, kind, text), runs in spans.items():
        yield from (Finding(stream, span, kind, text) for span in runs)


def _dates(history: StationHistory, stream: StreamId) -> Iterator[Finding]:
    """Holes and overlaps, and the gains and orientations that overlapping sources give."""
    rows = history.rows(stream)
    lasting = [row for row in rows if row.precedence > Precedence.HEADER]
    for before, after in pairwise(SpanSet(map(dates.span_of, lasting)).bridged(dates.SEAM)):
        yield Finding(stream, Span(before.end, after.start), "hole", "no epoch covers this time")
    for first, row in ((a, b) for n, a in enumerate(lasting) for b in rows[n + 1 :]):
        shared = Span(max(first.start, row.start), min(first.end, row.end))
        if shared.length <= 0:
            continue
        if first.precedence == row.precedence and shared.length > dates.SEAM:
            which = dates.dated(dates.span_of(first))
            yield Finding(stream, shared, "overlap", f"two epochs overlap; the one {which} holds")
        ours, theirs = channel_of(first), channel_of(row)
        source = _SOURCES.get(Precedence(row.precedence), "an earlier epoch")
        if ours.sensor and theirs.sensor and not gains_agree(ours.sensor, theirs.sensor):
            text = f"its gain is {_gain(ours)}, but {source} gives {_gain(theirs)}"
            yield Finding(stream, shared, "gain", text)
        if (turn := _angle(ours, theirs)) and turn > _ASKEW:
            text = f"{source} has it pointing {turn:.0f}° another way"
            yield Finding(stream, shared, "orientation", text)


def _samples(history: StationHistory, held: Holding) -> Iterator[Finding]:
    """What the archive's samples lack."""
    stream, covered, epochs = held.stream, held.covered(), history.epochs(held.stream)

    def lacking(known: list[ChannelEpoch]) -> SpanSet:
        return covered - SpanSet(epoch.channel.span for epoch in known).bridged(dates.SEAM)

    bare = lacking(epochs)
    unplaced = SpanSet() if history.site else lacking([e for e in epochs if e.channel.position])
    undescribed = "no epoch has its samples"
    if not epochs and (parents := derived.parents(history.streams, stream)):
        undescribed += f"; if a Seisdial station derived it from {parents[0].channel}"
        undescribed += ", see inventory derived"
    for spans, kind, text in (
        (bare, "no metadata", undescribed),
        (lacking([e for e in epochs if e.response_row]) - bare, "no response", "for its samples"),
        (unplaced, "no position", "its station has no coordinates"),
    ):
        if spans:
            yield Finding(stream, spans.extent, kind, text)
    for channel in (epoch.channel for epoch in epochs):
        shared = covered.within(channel.span)
        if shared and channel.rate and abs(channel.rate / held.rate - 1) > 0.01:
            text = f"its samples are at {held.rate:g} Hz, but its epoch says {channel.rate:g}"
            yield Finding(stream, shared.extent, "rate", text)


def _epoch(inventory: Inventory, history: StationHistory, epoch: ChannelEpoch) -> Iterator[Finding]:
    channel = epoch.channel
    faults = [
        *(("orientation", text) for text in _orientation(channel)),
        *(("gain", text) for text in _response(inventory, epoch)),
    ]
    site = history.site_at(channel.span.start) if history.site_epochs else None
    if site and channel.position and sites.metres_between(site, channel.position) > _FAR:
        km = sites.metres_between(site, channel.position) / 1000
        faults.append(("position", f"it is {km:.0f} km from its station"))
    if channel.position and not (channel.position.latitude or channel.position.longitude):
        faults.append(("position", "it is at 0°, 0°"))
    if channel.is_flat:
        faults.append(("flat", "only its sensitivity is known, so its response is assumed flat"))
    return (Finding(channel.stream, channel.span, *fault) for fault in faults)


def _orientation(channel: Channel) -> Iterator[str]:
    letter, azimuth, dip = channel.stream.channel[-1].upper(), channel.azimuth, channel.dip
    if letter == "Z" and dip is not None and abs(dip) < 90 - _ASKEW:
        yield f"it is named Z, but its dip is {dip:g}"
    if letter in _AZIMUTHS and dip is not None and abs(dip) > _ASKEW:
        yield f"it is named {letter}, but its dip is {dip:g}"
    elif letter in _AZIMUTHS and azimuth is not None:
        # Many networks keep N and E for a sensor that is turned a little, or reversed.
        if abs((azimuth - _AZIMUTHS[letter] + 90) % 180 - 90) > 45:
            yield f"it is named {letter}, but its azimuth is {azimuth:g}"
    elif letter not in "ZNE" and azimuth is None and not is_steep(dip):
        yield "its azimuth is not known"


def _response(inventory: Inventory, epoch: ChannelEpoch) -> Iterator[str]:
    channel, response = epoch.channel, inventory.response_in(epoch)
    if not response:
        return
    overall = response.instrument_sensitivity
    if not (overall and overall.value):
        yield "its response has no sensitivity"
        return
    letter, unit = channel.stream.channel[1].upper(), (overall.input_units or "").upper()
    motion = ground_motion(unit)
    if not motion or (letter, motion[1]) in (("H", 2), ("P", 2), ("N", 1)):
        yield f"it is named for {_UNITS[letter].lower()}, but its gain is per {unit.lower() or '?'}"
    if is_volts(overall.output_units):
        yield "its response ends in volts, without a digitizer"
    is_fast = (channel.rate or 1) >= 1  # the comparison is made at up to 0.1 Hz
    if (
        is_fast
        and not 1 / MOST_MISMATCH < (ratio := mismatch(response, digital=True)) < MOST_MISMATCH
    ):
        given = f"give {ratio:.3g} times its sensitivity" if ratio < math.inf else "are faulty"
        yield f"its stages {given}"


def _components(channels: list[Channel]) -> Iterator[Finding]:
    """One sensor's axes are at right angles, and have about one gain."""
    ordered = sorted(channels, key=lambda channel: channel.span)
    for n, a in enumerate(ordered):
        for b in ordered[n + 1 :]:
            if b.span.start >= a.span.end:
                break
            shared = Span(b.span.start, min(a.span.end, b.span.end))
            if shared.length <= dates.SEAM:
                continue
            other = b.stream.channel
            if (turn := _angle(a, b)) is not None and abs(turn - 90) > _ASKEW:
                text = f"it is at {turn:.0f}° to {other}, not at a right angle"
                yield Finding(a.stream, shared, "orientation", text)
            if a.sensor and b.sensor:
                ratio = abs(a.sensor.counts_per_unit / b.sensor.counts_per_unit)
                if a.sensor.unit != b.sensor.unit or not 1 / _GAIN_SPREAD < ratio < _GAIN_SPREAD:
                    text = f"its gain is {_gain(a)}, but that of {other} is {_gain(b)}"
                    yield Finding(a.stream, shared, "gain", text)


def _angle(a: Channel, b: Channel) -> float | None:
    """Degrees between their axes, if both are known."""
    axes = []
    for channel in (a, b):
        if channel.dip is None or (channel.azimuth is None and abs(channel.dip) != 90):
            return None
        azimuth, dip = math.radians(channel.azimuth or 0), math.radians(channel.dip)
        level = math.cos(dip)
        axes.append([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(dip)])
    return math.degrees(math.acos(np.clip(np.dot(axes[0], axes[1]), -1, 1)))


def _gain(channel: Channel) -> str:
    assert channel.sensor
    return f"{channel.sensor.counts_per_unit:.4g} per {channel.sensor.unit.lower()}"
