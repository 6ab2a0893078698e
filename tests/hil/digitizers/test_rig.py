"""The emulators on real ports, in real time."""

import io
import socket
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import obspy
import pytest
from obspy.clients.seedlink.client.seedlinkconnection import SeedLinkConnection

from hil.digitizers.base import DigitizerSettings
from hil.digitizers.seedlink import SeedLink
from hil.realtime import Rig
from hil.settings import RigSettings
from protocol.errors import SeisdialError, UsageError
from protocol.host.settings import settings_from
from tests.digitizer_support import START, make

RIG = """
[digitizer]
anyshake = {{ kind = "anyshake", port = "rfc2217" }}
gcf = {{ kind = "gcf" }}
iio = {{ kind = "iio" }}
lines = {{ kind = "lines" }}
seedlink = {{ kind = "seedlink" }}
shake = {{ kind = "shake", port = "udp:{udp}" }}
"""


def rig_of(text, folder):
    return Rig(settings_from(RigSettings, tomllib.loads(text)), folder)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_all_kinds_record_at_once_and_come_back_after_an_unplug(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        udp = probe.getsockname()[1]
    stop = threading.Event()
    with rig_of(RIG.format(udp=udp), tmp_path) as rig, ThreadPoolExecutor(6) as pool:
        iio = {"sysfs": "iio/sys", "dev": "iio/dev", "rate": 100, "channels": {"voltage0": "HHZ"}}
        tables = {
            "anyshake": {"port": rig.urls["anyshake"], "silence": 5},
            "gcf": {"port": "gcf.tty"},
            "iio": iio,
            "lines": {"port": rig.urls["lines"]},
            "seedlink": {"server": rig.urls["seedlink"]},
            "shake": {"listen": rig.urls["shake"]},
        }
        found, failed = {kind: [] for kind in tables}, set()

        def record(kind):
            source, _ = make(kind, tmp_path, **tables[kind])
            while not stop.wait(0.1):
                try:
                    for segment in source.segments(stop):
                        if segment.stream.channel.endswith("HZ"):
                            found[kind].append(segment)
                except (OSError, SeisdialError):
                    failed.add(kind)

        def have_passed(moment):
            return all(parts and parts[-1].end > moment for parts in found.values())

        recorders = [pool.submit(record, kind) for kind in tables]
        try:
            wait_for(lambda: have_passed(0))
            for kind in tables:
                rig.unplug(kind, 1.5)
            back = time.time_ns() + 3 * 10**9
            wait_for(lambda: have_passed(back))
        finally:
            stop.set()
        for recorder in recorders:
            recorder.result()

    assert failed == set(tables) - {"shake"}  # UDP has no connection to lose
    for kind, parts in found.items():
        digitizer = rig.digitizers[kind].digitizer
        ground = digitizer.ground(0, 0, digitizer.taken).tobytes()
        for part in (part for part in parts if len(part) > 3):
            index = ground.index(part.samples.tobytes()) // 4
            assert abs(part.start - digitizer.start - index * 10**7) < 10**9, kind
        if kind in ("gcf", "seedlink"):
            assert np.concatenate([part.samples for part in parts]).tobytes() in ground
    assert not (tmp_path / "gcf.tty").is_symlink()


def test_obspy_takes_the_emulated_logger_for_a_seedlink_server(tmp_path):
    with rig_of('digitizer.a = { kind = "seedlink", gnss = false }', tmp_path) as rig:
        digitizer = rig.digitizers["a"].digitizer
        wait_for(lambda: digitizer.taken)
        connection = SeedLinkConnection(timeout=30)
        connection.set_sl_address(rig.urls["a"].removeprefix("socket://"))
        connection.add_stream("XX", "RIG", "HHN", seqnum=digitizer.first_sequence, timestamp=None)
        packet = connection.collect()
        connection.close()
    trace = packet.get_trace()
    assert packet.get_sequence_number() == digitizer.first_sequence + 1
    assert (trace.id, trace.stats.starttime.ns) == ("XX.RIG..HHN", digitizer.start)
    assert np.array_equal(trace.data, digitizer.ground(1, 0, 100))


def test_the_emulated_logger_answers_a_keep_alive_with_a_record_of_text():
    logger = SeedLink(DigitizerSettings(kind="seedlink"), 0, START)
    logger.write(b"INFO ID\r", 0)
    (trace,) = obspy.read(io.BytesIO(logger.read(0).removeprefix(b"SLINFO  ")))
    assert trace.data.tobytes().endswith(b'organization="rig"/>')


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('kind = "shake", port = "pty"', "a.port: 'pty' is not a UDP port"),
        ('kind = "seedlink", port = "pty"', "needs a TCP port"),
        ('kind = "shake", rate = 20', "rate must be one of 50, 100"),
        ('kind = "gcf", start = "soon"', "a.start: 'soon' is not a time"),
    ],
)
def test_mistakes_are_named(tmp_path, table, message):
    with pytest.raises(UsageError, match=message):
        rig_of(f"digitizer.a = {{ {table} }}", tmp_path)
