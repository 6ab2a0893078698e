"""The catalogue formats that ObsPy reads, known by their content."""

from centre_agent.formats.hypocentre import Bulletin
from centre_agent.formats.options import ImportOptions
from centre_agent.formats.quakeml import is_quakeml, read_quakeml


def read_catalogue(data: bytes, options: ImportOptions) -> Bulletin | None:
    """None if `data` is of another kind."""
    return read_quakeml(data) if is_quakeml(data) else None


def is_catalogue(data: bytes) -> bool:
    """Whether `read_catalogue` takes it. The cost does not grow with the file."""
    return is_quakeml(data)
