"""miniSEED: reads versions 2 and 3, writes 512-byte records of version 2."""

from protocol.mseed.reading import (
    Damage,
    NotMseedError,
    Reading,
    Record,
    checked_rate,
    control_headers,
    has_record,
    is_mseed,
    read_mseed,
    scan_records,
    stream_of_codes,
)
from protocol.mseed.streaming import MseedReader
from protocol.mseed.writing import (
    RECORD_LENGTH,
    at_seed_rate,
    codes_of_stream,
    pack_records,
    records_of,
    seed_rate,
    write_mseed,
)

__all__ = [
    "RECORD_LENGTH",
    "Damage",
    "MseedReader",
    "NotMseedError",
    "Reading",
    "Record",
    "at_seed_rate",
    "checked_rate",
    "codes_of_stream",
    "control_headers",
    "has_record",
    "is_mseed",
    "pack_records",
    "read_mseed",
    "records_of",
    "scan_records",
    "seed_rate",
    "stream_of_codes",
    "write_mseed",
]
