"""Other programs' catalogue formats, known by their content. docs/formats.md lists them.

Tables with headings are not among them: `event_csv` and `pick_csv` read those.
"""

from centre_agent.earth.zones import zone
from centre_agent.formats.applying import check_zone, give_network, move_to_zone
from centre_agent.formats.catalogues import (
    _bulletins,
    _geojson,
    _hypo71,
    _hypodd,
    _nonlinloc,
    _nordic,
    _seiscomp,
    _sources,
    _zmap,
)
from centre_agent.formats.catalogues._records import Format, Head, in_utc
from centre_agent.formats.hypocentre import Bulletin
from centre_agent.formats.options import ImportOptions
from centre_agent.formats.quakeml import is_quakeml, read_quakeml
from protocol.errors import FormatError

_FORMATS = (
    Format("QuakeML", lambda head: is_quakeml(head.data), read_quakeml, in_utc),
    _seiscomp.FORMAT,
    _geojson.FORMAT,
    *_bulletins.FORMATS,
    *_sources.FORMATS,
    *_nonlinloc.FORMATS,
    *_hypodd.FORMATS,
    _nordic.FORMAT,
    _hypo71.FORMAT,
    _zmap.FORMAT,
)


def is_catalogue(data: bytes) -> bool:
    """Whether `read_catalogue` takes it. Only SeisComP XML is looked at beyond its first 64 kB."""
    return _format_of(data) is not None


def read_catalogue(
    data: bytes, options: ImportOptions, timezone: str | None = None
) -> Bulletin | None:
    """None if `data` is of another kind.

    `timezone` is a feed's. Like the option, it is that of the times that name none; unlike the
    option, it is no reason to refuse a file whose times do.
    """
    if not (form := _format_of(data)):
        return None
    if options.columns:
        raise FormatError(f"this {form.name} has no headings; leave out --column")
    if stated := form.zone_of(data):
        check_zone(options.timezone, stated, form.name)
    place = stated or zone(options.timezone or timezone or "UTC")
    bulletin = form.read(data)
    bulletin.kind = form.name if stated else f"{form.name} in {place}"
    if place is not zone("UTC"):
        move_to_zone(bulletin, place)
    if options.network:
        give_network(bulletin, options.network)
    return bulletin


def _format_of(data: bytes) -> Format | None:
    head = Head.of(data)
    return next((form for form in _FORMATS if form.is_of(head)), None)
