"""The inventory's tables. Epochs are kept as their sources state them, and may overlap."""

from enum import IntEnum
from typing import Any

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from centre_agent.store.schema.base import Base, Id


class Precedence(IntEnum):
    """Where epochs overlap, the higher holds; of equals, the one that starts later."""

    HEADER = 0  # of a waveform file
    TABLE = 1  # WIN's channel table
    METADATA = 2  # StationXML and its like, or an operator's description


class Site(Base):
    """Where a station stands now."""

    __tablename__ = "site"

    station: Mapped[str] = mapped_column(primary_key=True)
    latitude: Mapped[float]
    longitude: Mapped[float]
    elevation: Mapped[float | None]


class SiteEpochRow(Base):
    """Where a station stood from `start` to `end`."""

    __tablename__ = "site_epoch"

    station: Mapped[str] = mapped_column(primary_key=True)
    start: Mapped[int] = mapped_column(primary_key=True)
    end: Mapped[int]
    latitude: Mapped[float]
    longitude: Mapped[float]
    elevation: Mapped[float | None]
    name: Mapped[str] = mapped_column(default="")


class Document(Base):
    """An imported StationXML file, or another format written as one; compressed with zlib."""

    __tablename__ = "document"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    content: Mapped[bytes] = mapped_column(deferred=True)


class Epoch(Base):
    """How a channel was set up from `start` to `end`."""

    __tablename__ = "epoch"

    stream: Mapped[str] = mapped_column(primary_key=True)
    start: Mapped[int] = mapped_column(primary_key=True)
    precedence: Mapped[int] = mapped_column(primary_key=True, default=Precedence.METADATA.value)
    end: Mapped[int]
    station: Mapped[str] = mapped_column(index=True)
    latitude: Mapped[float | None]
    longitude: Mapped[float | None]
    elevation: Mapped[float | None]
    depth: Mapped[float | None]
    azimuth: Mapped[float | None]
    dip: Mapped[float | None]
    rate: Mapped[float | None]
    sensor: Mapped[dict[str, Any]] = mapped_column(default=dict)  # from a table or a header
    response_in: Mapped[str | None] = mapped_column(ForeignKey(Document.sha256))
    is_flat: Mapped[bool] = mapped_column(default=False)  # that response has no stages


class InventoryChange(Base):
    """One import or command, with the rows of the tables above that it took out and put in."""

    __tablename__ = "inventory_change"

    id: Mapped[Id]
    time: Mapped[int]
    source: Mapped[str]
    summary: Mapped[str]
    lines: Mapped[list[str]] = mapped_column(JSON)  # what it did to the rows that were there
    removed: Mapped[list[dict[str, Any]]] = mapped_column(JSON, deferred=True)
    added: Mapped[list[dict[str, Any]]] = mapped_column(JSON, deferred=True)
