"""Runs one of ObsPy's waveform readers on bytes, in a child process.

`obspy.read` would guess formats, unpickle, unpack and fetch, so its plug-ins are called directly,
each on a scratch file of our naming. Some are C that trusts its input, and a crash or an endless
loop in those must cost only that file.
"""

import faulthandler
import multiprocessing
import os
import resource
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from importlib.metadata import distribution
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from protocol.errors import FormatError
from protocol.text import printable

HEADER_FILE, DATA_FILE = "given", "given.QBN"  # Q's reader insists on that ending

_SECONDS, _SECONDS_PER_BYTE = 20, 5e-6


def read_traces(
    plug_in: str, data: bytes, samples: bytes = b"", *, is_unsure: bool = False
) -> list[Any] | None:
    """ObsPy's traces. `samples` is the file of them, for a format that has it apart.

    If the caller `is_unsure` of the format, ObsPy checks it first; None if it is another.
    """
    check, read = _plug_in(plug_in, "isFormat"), _plug_in(plug_in, "readFormat")
    context = multiprocessing.get_context(
        "fork"
    )  # a new interpreter would load ObsPy for each file
    with tempfile.TemporaryDirectory(prefix="seisdial-") as folder:
        (path := Path(folder, HEADER_FILE)).write_bytes(data)
        Path(folder, DATA_FILE).write_bytes(samples)
        seconds = _SECONDS + round(_SECONDS_PER_BYTE * (len(data) + len(samples)))
        ours, theirs = context.Pipe(duplex=False)
        arguments = theirs, check if is_unsure else None, read, path, seconds
        child = context.Process(target=_child, args=arguments)
        with ours, theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child.start()  # it takes none of the locks that our other threads may hold
            try:
                theirs.close()
                result: list[Any] | str | None = ours.recv()
            except (EOFError, OSError):
                result = "its reader crashed or did not end"
            finally:
                child.kill()
                child.join()
    if isinstance(result, str):
        raise FormatError(f"ObsPy cannot read it: {result}")
    return result


@cache
def _plug_in(name: str, function: str) -> Callable[[str], Any]:
    points = distribution("obspy").entry_points
    for point in points.select(group=f"obspy.plugin.waveform.{name}", name=function):
        return point.load()  # type: ignore[no-any-return]
    return _missing


def _missing(path: str) -> None:
    raise FormatError("this ObsPy has no reader for it")


def _child(
    parent: Connection,
    check: Callable[[str], Any] | None,
    read: Callable[[str], Any],
    path: Path,
    seconds: int,
) -> None:
    faulthandler.disable()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    hard = resource.getrlimit(resource.RLIMIT_CPU)[1]
    resource.setrlimit(resource.RLIMIT_CPU, (seconds if hard < 0 else min(seconds, hard), hard))
    sys.stdout = sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    for descriptor in (1, 2):
        os.dup2(sys.stdout.fileno(), descriptor)
    warnings.simplefilter("ignore")
    is_claimed = check is None
    try:
        is_claimed = is_claimed or bool(check and check(str(path)))
        parent.send([_plain(trace) for trace in read(str(path))] if is_claimed else None)
    except Exception as error:  # the readers raise whatever their parsing runs into
        words = str(error).replace(str(path), "it").strip().partition("\n")[0]
        parent.send((printable(words, 120) or type(error).__name__) if is_claimed else None)


def _plain(trace: Any) -> Any:
    """Without the headers that hold on to open files."""
    if seismic := trace.stats.get("segy") or trace.stats.get("su"):
        trace.stats.time_basis = seismic.trace_header.time_basis_code
    for name in ("segy", "su", "dmx", "reftek130", "kinemetrics_evt"):
        trace.stats.pop(name, None)
    return trace
