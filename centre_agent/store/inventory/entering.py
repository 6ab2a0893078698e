"""Enters what one file says of stations and channels, within the inventory's transaction."""

import hashlib
import zlib
from collections import defaultdict
from dataclasses import replace

from sqlalchemy.orm import Session

from centre_agent.formats.metadata import Channel, Metadata, SiteEpoch
from centre_agent.store.inventory import epochs, sites
from centre_agent.store.inventory.changes import Edit
from centre_agent.store.schema.inventory import Document
from protocol.spans import Span


def enter(edit: Edit, metadata: Metadata, document: bytes | None, *, overwrite: bool) -> None:
    _enter_sites(edit, metadata, overwrite)
    has_responses = any(channel.has_response for channel in metadata.channels)
    sha256 = _keep(edit.session, document) if document and has_responses else None
    streams: dict[str, list[Channel]] = defaultdict(list)
    for channel in metadata.channels:
        streams[str(channel.stream).upper()].append(channel)
    for channels in streams.values():
        stream = channels[0].stream
        edit.remarks += epochs.enter(edit.session, stream, channels, sha256, overwrite=overwrite)


def with_site_epochs(metadata: Metadata) -> Metadata:
    """Where only the end of each site is given, it begins with its latest channel."""
    starts = _latest_starts(metadata)
    implied = [
        SiteEpoch(station, Span(starts[station.upper()], metadata.closed[station]), place)
        for station, place in metadata.sites.items()
        if station.upper() in starts and station in metadata.closed
    ]
    return replace(metadata, site_epochs=metadata.site_epochs or implied)


def _enter_sites(edit: Edit, metadata: Metadata, overwrite: bool) -> None:
    session, starts, dated = edit.session, _latest_starts(metadata), defaultdict(list)
    for epoch in metadata.site_epochs:
        dated[epoch.station.upper()].append(epoch)
    for name, place in metadata.sites.items():
        own = dated[station := name.upper()]
        edit.remarks += sites.outranked(session, station, place)
        may_be_outdated = own and station in starts and not overwrite
        if may_be_outdated and sites.is_outdated(session, own, starts[station]):
            edit.remarks.append(f"{station} stays where its later channel epochs have it")
        elif own:
            edit.remarks += sites.enter_epochs(session, station, own, overwrite=overwrite)
        elif not overwrite and (metres := sites.rewrites_history(session, station, place)):
            edit.problems.append(
                f"{station}, which is {metres / 1000:.1f} km from where its epochs put it: "
                "give --since if it has moved, or --replace if they are wrong"
            )
        else:
            sites.correct_site(session, station, place)


def _latest_starts(metadata: Metadata) -> dict[str, int]:
    ordered = sorted(metadata.channels, key=lambda channel: channel.span)
    return {channel.stream.station_code.upper(): channel.span.start for channel in ordered}


def _keep(session: Session, document: bytes) -> str:
    if not session.get(Document, sha256 := hashlib.sha256(document).hexdigest()):
        session.add(Document(sha256=sha256, content=zlib.compress(document)))
        session.flush()
    return sha256
