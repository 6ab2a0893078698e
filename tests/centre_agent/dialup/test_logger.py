"""`fetch` from the rig's logger, which has real C-Kermit behind its prompt."""

import json
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import obspy
import pytest

from centre_agent.cli import calling, main
from hil.agents import wait_until
from hil.line import LineSettings
from hil.realtime import Rig
from hil.settings import RigCable, RigLogger, RigModem, RigSettings
from protocol.mseed import write_mseed
from tests.support import T0, command, noise, segment, system_program

RECORDED = [
    segment(noise(8000, seed), T0 + 3_000_000, stream=f"XX.LOG..HH{component}")
    for seed, component in enumerate("NZ")
]
FETCH = ("fetch", "XX.LOG", "--start", "2026-01-01T00:00:10", "--end", "2026-01-01T00:01:10")
FAST = 921_600


@pytest.fixture
def centre(tmp_path, monkeypatch, capsys):
    def centre(*args):
        status = main(["-v", "-C", "home", *args])
        out, err = capsys.readouterr()
        assert "quake" not in err
        return status, out, err

    system_program("kermit", "ckermit")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(calling, "on_termination", lambda stop: None)
    Path("all.mseed").write_bytes(b"".join(map(write_mseed, RECORDED)))
    Path("script.toml").write_text(centre("station", "example-script")[1])
    centre("init")
    return centre


@contextmanager
def logger(centre, line=None, *options, port="pty", dialled=False, **settings):
    line = line or LineSettings(FAST)
    if dialled:
        far = RigModem(number="2", port="rfc2217", training=0, ring_period=0.5, line=line)
        rig = {"modem": {"near": RigModem(number="1", port=port, training=0), "far": far}}
    else:
        rig = {"cable": {"c": RigCable(a=port, line=line)}}
    loggers = {"log": RigLogger("far" if dialled else "c.b", ["*.mseed"], **settings)}
    with Rig(RigSettings(logger=loggers, **rig)) as running:
        (url,) = running.urls.values()
        way = ("--number", "2") if dialled else ("--direct",)
        add = ("station", "add", "XX.LOG", "--script", "script.toml", "--port", url)
        assert centre(*add, *way, *options)[0] == 0
        yield running


def archived():
    return [
        trace
        for path in sorted(Path("home/archive").rglob("XX.*"))
        if path.is_file()
        for trace in obspy.read(path)
    ]


def assert_archived():
    for trace, recorded in zip(archived(), RECORDED, strict=True):
        assert (trace.id, trace.stats.starttime.ns) == (
            str(recorded.stream),
            recorded.time_of(1000),
        )
        assert np.array_equal(trace.data, recorded.samples[1000:7000])


def calls(centre):
    (station,) = json.loads(centre("status", "--json")[1])["stations"]
    return station["calls"], station["outcome"]


@pytest.mark.parametrize(
    "commands",
    [
        "fast",
        "cautious",
        "robust",
        "set block-check 1, set window 1, set send packet-length 60",
        "set block-check 2, set window 31, set prefixing none, set attributes off",
        "set reliable on, set streaming on, set repeat counts off",
        "set parity even",
        "set parity space",
    ],
)
def test_any_c_kermit_settings_bring_exact_samples(centre, commands):
    with logger(centre, None, "--baud", "115200", kermit=commands.split(", ")):
        status, out, err = centre(*FETCH)
    assert (status, "12000 samples" in out) == (0, True), err
    assert_archived()


@pytest.mark.parametrize(
    ("line", "port", "path"),
    [
        (LineSettings(FAST, bit_error_rate=5e-5, seed=1), "socket", "8bit"),
        (LineSettings(FAST, seven_bit=True, xonxoff=True), "rfc2217", "7bit"),
    ],
)
def test_any_line_brings_exact_samples(centre, line, port, path):
    with logger(centre, line, "--path", path, port=port):
        assert centre(*FETCH)[0] == 0
    assert_archived()


def test_a_cut_file_is_a_failed_try_and_is_never_archived(centre):
    line = LineSettings(115_200, cut_after=[0.9, 0.9])
    with logger(centre, line, port="rfc2217", dialled=True):
        status, _, err = centre(*FETCH, "--tries", "1")
        assert (status, "NO CARRIER" in err, archived()) == (1, True, [])
        assert centre(*FETCH, "--wait", "0.5")[0] == 0
    assert calls(centre) == (3, "done")
    assert_archived()


def test_no_call_is_made_for_what_is_known_to_be_archived(centre):
    with logger(centre):
        centre(*FETCH, "--channels", "HHZ")
        assert "no call" in centre(*FETCH, "--channels", "hhz")[1]
        assert "12000 samples" in centre(*FETCH)[1]
        assert "no call" in centre(*FETCH)[1]
        assert "no call" in centre(*FETCH, "--channels", "HH?")[1]
        next(Path("home/archive").rglob("XX.LOG..HHN*")).unlink()
        assert "12000 samples" in centre(*FETCH)[1]
    assert calls(centre) == (3, "done")
    assert_archived()


def test_an_empty_window_is_no_failure_and_a_wrong_password_is(centre):
    with logger(centre):
        status, _, err = centre("fetch", "XX.LOG", "--start", "2020-01-01", "--end", "2020-01-02")
    assert (status, "holds nothing" in err) == (0, True)
    with logger(centre, password="other"):
        status, _, err = centre(*FETCH, "--tries", "2", "--wait", "0")
    assert (status, "Login incorrect" in err, calls(centre)[0]) == (1, True, 3)


def test_ctrl_c_archives_nothing_and_leaves_the_logger_fit_for_the_next_call(centre):
    with logger(centre, LineSettings(115_200)) as rig:
        fetch = subprocess.Popen(command("centre", "-C", "home", *FETCH), stderr=subprocess.PIPE)
        wait_until(lambda: rig.cables["c"].counters.carried > 2000, "the transfer")
        fetch.send_signal(signal.SIGINT)
        assert b"interrupted" in fetch.communicate(timeout=30)[1]
        assert (fetch.returncode, archived()) == (1, [])
        assert centre(*FETCH)[0] == 0
    assert_archived()


def test_a_script_is_kept_private_and_goes_with_its_station(centre):
    centre("station", "add", "XX.LOG", "--script", "script.toml", "--port", "loop://", "--direct")
    assert Path("home/keys/XX.LOG.toml").stat().st_mode & 0o777 == 0o600
    assert b"quake" not in b"".join(path.read_bytes() for path in Path("home").glob("centre.db*"))
    status, _, err = centre("station", "ask", "XX.LOG")
    assert (status, "can only be fetched from" in err) == (2, True)
    centre("station", "remove", "XX.LOG")
    assert not list(Path("home/keys").iterdir())
