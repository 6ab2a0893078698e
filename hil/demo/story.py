"""The real recording's way to the archive. It all goes through the commands; ObsPy judges it."""

from pathlib import Path

import numpy as np
import obspy
from obspy.clients.filesystem.sds import Client

from hil.agents import Agent
from hil.demo.narration import do, say, show
from hil.demo.picture import draw
from hil.line import LineSettings
from hil.realtime import Rig
from hil.settings import RigModem, RigSettings
from protocol.errors import SeisdialError

RECORDING = Path(obspy.__file__).parent / "signal/tests/data/CRLZ.HHZ.10.NZ.SAC"
FIRST_ARRIVAL = 147.0  # seconds into it
NUMBER = "5550142"
CUT_AFTER = 9.0


def fetch_recording(folder: Path, baud: int) -> None:
    trace = _recording(folder / "earthquake.mseed")
    code = f"{trace.stats.network}.{trace.stats.station}"
    start, end = trace.stats.starttime, trace.stats.endtime + trace.stats.delta
    window = ("--start", start, "--end", end)
    fetch = ("fetch", code, *window, "--arrival", start + FIRST_ARRIVAL, "--tries", 1)
    station, centre = Agent("station", folder / "station"), Agent("centre", folder / "centre")
    line = LineSettings(baud, 0.05, bit_error_rate=1e-4, cut_after=[CUT_AFTER * 9600 / baud])
    modems = {
        "centre": RigModem(number="5550100", port="rfc2217"),
        "station": RigModem(number=NUMBER, line=line),
    }

    with Rig(RigSettings(modem=modems)) as rig:
        say(f"A REAL recording, over two emulated modems: {baud} bit/s, one bit in 10,000 wrong.")
        do(station, "init", code, quiet=True)
        do(centre, "init", quiet=True)
        place = trace.stats.sac
        do(
            centre,
            *("station", "add", code, "--key-file", station.home / "station.key"),
            *("--number", NUMBER, "--port", rig.urls["centre"], "--baud", baud),
            *("--latitude", place.stla, "--longitude", place.stlo, "--elevation", place.stel),
        )

        say(f"The station records an earthquake at {code}, and derives slower rates.")
        options = ("--port", rig.urls["station"], "--baud", baud)
        replay = ("--replay", folder / "earthquake.mseed", "--speed", 200)
        show(station, "run", *options, *replay)
        with station.running(*options, *replay) as process:
            station.wait_for_log("the replay has ended", process)

            say(f"The centre calls. The line is cut after {line.cut_after[0]:g} s.")
            do(centre, *fetch, expect=1)
            early = _archived(centre, trace)
            station.wait_for_log("a call ended", process)

            say("The same command again asks only for the rest.")
            do(centre, *fetch)
            say("And once more: nothing is missing, so nothing is sent.")
            do(centre, *fetch)

    say("SAC files from the archive.")
    do(centre, "export", "--streams", trace.id, *window, "--format", "sac", "-o", folder / "sac")
    say("ObsPy reads the archive and the SAC file, and compares them with the recording.")
    complete = _archived(centre, trace)
    _compare("archive", complete.select(id=trace.id), trace)
    _compare("SAC file", obspy.read(str(folder / "sac" / "*")), trace)
    draw(early, complete, folder / "seismogram.png")
    print(f"\nThe seismogram is {folder / 'seismogram.png'}")


def _recording(copy: Path) -> obspy.Trace:
    if not RECORDING.exists():
        raise SeisdialError(f"this ObsPy lacks {RECORDING.name}; install it with its test data")
    (trace,) = obspy.read(str(RECORDING))
    trace.data = trace.data.astype(np.int32)  # counts, which SAC keeps as floats
    trace.write(str(copy), format="MSEED", encoding="STEIM2", reclen=512)
    return trace


def _archived(centre: Agent, like: obspy.Trace) -> obspy.Stream:
    stats, client = like.stats, Client(str(centre.home / "archive"))
    return client.get_waveforms(
        stats.network, stats.station, "*", "*", stats.starttime - 60, stats.endtime + 60
    )


def _compare(name: str, found: obspy.Stream, original: obspy.Trace) -> None:
    if len(found) != 1 or not np.array_equal(found[0].data, original.data):
        raise SeisdialError(f"the {name} differs from the recording: {' '.join(map(str, found))}")
    error = max(abs(found[0].stats[t].ns - original.stats[t].ns) for t in ("starttime", "endtime"))
    if error > 1000:
        raise SeisdialError(f"the {name}'s times are off by {error} ns")
    print(f"The {name} has all {len(original):,} samples, bit for bit, and their times.")
