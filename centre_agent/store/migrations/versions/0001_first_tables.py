"""The archive's index, the inventory, the dial-up tables, the catalogue and the jobs."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    _archive_index()
    _inventory()
    _dialup()
    _catalogue()
    _detection()
    _work()


def _archive_index() -> None:
    op.create_table(
        "indexed_file",
        sa.Column("id", _ID),
        sa.Column("stream", sa.String, nullable=False),
        sa.Column("day", sa.BigInteger, nullable=False, index=True),
        *(sa.Column(n, sa.BigInteger, nullable=False) for n in ("tail", "start", "end")),
        sa.Column("spans", sa.JSON, nullable=False),
        sa.Column("stamp", sa.String, nullable=False),
        sa.Column("in_order", sa.Boolean, nullable=False, index=True),
        sa.PrimaryKeyConstraint("id", name="pk_indexed_file"),
        sa.UniqueConstraint("stream", "day", name="uq_indexed_file_stream"),
    )
    file_id = sa.ForeignKey("indexed_file.id", name="fk_extent_file_id", ondelete="CASCADE")
    op.create_table(
        "extent",
        sa.Column("file_id", _ID, file_id),
        sa.Column("offset", sa.BigInteger),
        sa.Column("length", sa.BigInteger, nullable=False),
        sa.Column("start", sa.BigInteger, nullable=False),
        sa.Column("end", sa.BigInteger, nullable=False),
        sa.Column("rate", sa.Double, nullable=False),
        sa.Column("counts", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("file_id", "offset", name="pk_extent"),
    )


def _inventory() -> None:
    op.create_table(
        "site",
        sa.Column("station", sa.String),
        sa.Column("latitude", sa.Double, nullable=False),
        sa.Column("longitude", sa.Double, nullable=False),
        sa.Column("elevation", sa.Double),
        sa.PrimaryKeyConstraint("station", name="pk_site"),
    )
    op.create_table(
        "document",
        sa.Column("sha256", sa.String),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("sha256", name="pk_document"),
    )
    document = sa.ForeignKey("document.sha256", name="fk_epoch_response_in")
    op.create_table(
        "epoch",
        sa.Column("stream", sa.String),
        sa.Column("start", sa.BigInteger),
        sa.Column("end", sa.BigInteger, nullable=False),
        sa.Column("station", sa.String, nullable=False, index=True),
        sa.Column("latitude", sa.Double),
        sa.Column("longitude", sa.Double),
        sa.Column("elevation", sa.Double),
        sa.Column("depth", sa.Double),
        sa.Column("azimuth", sa.Double),
        sa.Column("dip", sa.Double),
        sa.Column("rate", sa.Double),
        sa.Column("sensor", sa.JSON, nullable=False),
        sa.Column("response_in", sa.String, document),
        sa.PrimaryKeyConstraint("stream", "start", name="pk_epoch"),
    )
    texts = ("scope", "name", "component", "line", "station", "location", "channel")
    op.create_table(
        "win_channel",
        sa.Column("id", _ID),
        sa.Column("number", sa.BigInteger, nullable=False),
        *(sa.Column(n, sa.String, nullable=False) for n in texts),
        *(
            sa.Column(f"is_{n}", sa.Boolean, nullable=False)
            for n in ("from_table", "current", "fixed")
        ),
        sa.Column("rate", sa.Double),
        sa.PrimaryKeyConstraint("id", name="pk_win_channel"),
    )


def _dialup() -> None:
    op.create_table(
        "dialup",
        sa.Column("station", sa.String),
        sa.Column("number", sa.String),
        sa.Column("port", sa.String, index=True),
        sa.Column("direct", sa.Boolean, nullable=False),
        sa.Column("baud", sa.BigInteger),
        sa.Column("is_logger", sa.Boolean, nullable=False),
        sa.Column("is_live", sa.Boolean, nullable=False),
        sa.Column("options", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("station", name="pk_dialup"),
    )
    op.create_table(
        "receipt",
        sa.Column("id", _ID),
        sa.Column("stream", sa.String, nullable=False, index=True),
        sa.Column("fold", sa.BigInteger, nullable=False),
        sa.Column("start", sa.BigInteger, nullable=False),
        sa.Column("end", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_receipt"),
    )
    op.create_table(
        "call",
        sa.Column("id", _ID),
        sa.Column("station", sa.String, nullable=False),
        sa.Column("port", sa.String, nullable=False),
        sa.Column("worker", sa.String, index=True),
        sa.Column("started", sa.BigInteger, nullable=False, index=True),
        sa.Column("connected", sa.BigInteger),
        sa.Column("seconds", sa.Double, nullable=False),
        sa.Column("bytes_received", sa.BigInteger, nullable=False),
        sa.Column("samples", sa.BigInteger, nullable=False),
        sa.Column("outcome", sa.String, nullable=False),
        sa.Column("incoming", sa.Boolean, nullable=False),
        sa.Column("clock_offset", sa.Double),
        sa.Column("clock_uncertainty", sa.Double),
        sa.Column("health", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_call"),
        sa.Index("ix_call_station", "station", "started"),
    )
    op.create_table(
        "station_notice",
        sa.Column("station", sa.String),
        sa.Column("time", sa.BigInteger),
        sa.Column("number", sa.BigInteger),
        sa.Column("text", sa.String, nullable=False),
        sa.Column("received", sa.BigInteger, nullable=False, index=True),
        sa.Column("start", sa.BigInteger),
        sa.Column("end", sa.BigInteger),
        sa.PrimaryKeyConstraint("station", "time", "number", name="pk_station_notice"),
    )


def _catalogue() -> None:
    op.create_table(
        "event",
        sa.Column("id", _ID),
        sa.Column("name", sa.String, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_event"),
        sa.UniqueConstraint("name", name="uq_event_name"),
    )
    event = sa.ForeignKey("event.id", name="fk_origin_event_id")
    texts = ("magnitude_type", "author", "locality", "region")
    op.create_table(
        "merge",
        sa.Column("id", _ID),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("source", sa.String, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_merge"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "origin",
        sa.Column("id", _ID),
        sa.Column("event_id", _ID, event, nullable=False, index=True),
        sa.Column("time", sa.BigInteger, nullable=False, index=True),
        sa.Column(
            "merge_id", _ID, sa.ForeignKey("merge.id", name="fk_origin_merge_id"), index=True
        ),
        sa.Column("is_own", sa.Boolean, nullable=False),
        sa.Column("onset", sa.BigInteger, index=True),
        *(sa.Column(n, sa.Double) for n in ("latitude", "longitude", "depth", "magnitude")),
        *(sa.Column(n, sa.Double) for n in ("rms", "gap", "mechanism_uncertainty", "evidence")),
        sa.Column("mechanism_grade", sa.String, nullable=False),
        *(sa.Column(n, sa.BigInteger) for n in ("issued", "stations", "p_readings", "s_readings")),
        *(sa.Column(n, sa.Boolean, nullable=False) for n in ("preferred", "reviewed", "withdrawn")),
        *(sa.Column(n, sa.String, nullable=False) for n in texts),
        sa.Column("reference", sa.String, nullable=False, index=True),
        *(sa.Column(n, sa.JSON, nullable=False) for n in ("axes", "covariance", "arrivals")),
        sa.PrimaryKeyConstraint("id", name="pk_origin"),
        sa.Index(
            *("ix_origin_listed", "time", "preferred", "withdrawn", "latitude", "longitude"),
            *("depth", "magnitude", "reviewed", "region"),
        ),
    )


def _detection() -> None:
    event, merge = (sa.ForeignKey(f"{t}.id", name=f"fk_reading_{t}_id") for t in ("event", "merge"))
    texts = ("phase", "onset", "channel", "note", "author")
    measures = ("uncertainty", "amplitude", "score", "azimuth", "takeoff")
    op.create_table(
        "reading",
        sa.Column("id", _ID),
        sa.Column("event_id", _ID, event, nullable=False, index=True),
        sa.Column("merge_id", _ID, merge, index=True),
        sa.Column("station", sa.String, nullable=False, index=True),
        *(sa.Column(n, sa.String, nullable=False) for n in texts),
        *(sa.Column(n, sa.BigInteger, nullable=False) for n in ("time", "polarity", "rank")),
        *(sa.Column(n, sa.Double) for n in measures),
        sa.Column("is_usable", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_reading"),
    )
    owner = sa.ForeignKey("event.id", name="fk_moment_tensor_event_id", ondelete="CASCADE")
    op.create_table(
        "moment_tensor",
        sa.Column("event_id", _ID, owner),
        sa.Column("mw", sa.Double, nullable=False),
        sa.Column("record", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("event_id", name="pk_moment_tensor"),
    )
    op.create_table(
        "recording",
        sa.Column("id", _ID),
        sa.Column("source", sa.String, nullable=False),
        *(sa.Column(n, sa.BigInteger, nullable=False) for n in ("on", "off", "end")),
        sa.Column("start", sa.BigInteger, nullable=False, index=True),
        *(sa.Column(n, sa.JSON, nullable=False) for n in ("zones", "stations")),
        sa.PrimaryKeyConstraint("id", name="pk_recording"),
        sqlite_autoincrement=True,
    )


def _work() -> None:
    event = sa.ForeignKey("event.id", name="fk_job_event_id")
    numbers = ("created", "due", "tries", "start", "end", "priority", "deadline")
    op.create_table(
        "job",
        sa.Column("id", _ID),
        *(sa.Column(n, sa.String, nullable=False) for n in ("kind", "key", "state", "note")),
        *(sa.Column(n, sa.BigInteger, nullable=False) for n in numbers),
        sa.Column("ended", sa.BigInteger, index=True),
        sa.Column("worker", sa.String, index=True),
        sa.Column("detail", sa.JSON, nullable=False),
        sa.Column("event_id", _ID, event, index=True),
        sa.Column("station", sa.String),
        sa.Column("channels", sa.String, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_job"),
        sa.UniqueConstraint("kind", "key", name="uq_job_kind"),
        sa.Index("ix_job_state", "state", "kind", "due"),
        sa.Index("ix_job_station", "station", "state", sa.desc("priority"), "start"),
        sa.Index("ix_job_deadline", "station", "state", "deadline"),
        sqlite_autoincrement=True,
    )
    times = ("added", "not_before", "since", "surveyed")
    op.create_table(
        "turn",
        sa.Column("station", sa.String),
        *(sa.Column(n, sa.BigInteger, nullable=False) for n in times),
        sa.Column("worker", sa.String),
        sa.Column("note", sa.String, nullable=False),
        sa.Column("rank", sa.BigInteger),
        sa.Column("deadline", sa.BigInteger, nullable=False, index=True),
        sa.Column("holdings", sa.LargeBinary),
        sa.PrimaryKeyConstraint("station", name="pk_turn"),
        sa.Index("ix_turn_rank", "rank", "deadline", "since"),
    )
    op.create_table(
        "worker",
        sa.Column("name", sa.String),
        sa.Column("serves", sa.Boolean, nullable=False),
        sa.Column("seen", sa.BigInteger, nullable=False),
        *(sa.Column(n, sa.JSON, nullable=False) for n in ("troubles", "counts")),
        sa.PrimaryKeyConstraint("name", name="pk_worker"),
    )
    op.create_table(
        "fact",
        sa.Column("name", sa.String),
        sa.Column("value", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_fact"),
    )
