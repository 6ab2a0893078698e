import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import obspy
import pytest

from centre_agent.cli import main
from protocol.mseed import write_mseed
from protocol.segment import Timing
from protocol.times import SECOND
from tests.support import T0, noise, run, segment, shared_data

WHOLE = segment(noise(6000), T0 - 30 * SECOND + 1_234_000)
MINUTE = ("--start", "2025-12-31T23:59:30", "--end", "2026-01-01T00:00:30")


@pytest.fixture
def centre(tmp_path, monkeypatch, capsys):
    """Runs a command in a new home, and gives its status and its lines of output and error."""
    monkeypatch.chdir(tmp_path)

    def call(*args):
        status = main(["-C", "home", *map(str, args)])
        return status, *(text.splitlines() for text in capsys.readouterr())

    assert call("init") == (0, ["wrote home/centre.toml"], [])
    return call


def imported(centre, *segments):
    Path("in").write_bytes(b"".join(map(write_mseed, segments)))
    assert centre("import", "in")[0] == 0


def test_init_overwrites_nothing(centre):
    imported(centre, WHOLE)
    Path("home/centre.toml").write_text("# mine\n")
    assert centre("init")[0] == 0
    assert Path("home/centre.toml").read_text() == "# mine\n"
    assert "6,000 already held" in centre("import", "in")[1][0]


def test_a_misspelt_setting_and_a_missing_home_get_one_line(centre):
    Path("home/centre.toml").write_text('databse = "x"')
    status, _, (line,) = centre("import", "in")
    assert (status, line.endswith("did you mean database?")) == (2, True)
    Path("home/centre.toml").unlink()
    status, _, (line,) = centre("import", "in")
    assert (status, line.endswith("seisdial-centre -C home init")) == (2, True)


def test_help_imports_nothing_heavy():
    script = "import sys, centre_agent.cli; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "obspy", "pymseed", "sqlalchemy"} & set(modules)


def test_one_bad_file_does_not_stop_the_others(centre):
    Path("notes").write_text("hello\n")
    Path("empty").touch()
    Path("cut.xml").write_text("<FDSNStationXML><Network")
    Path("torn").write_bytes(write_mseed(WHOLE)[:1200])
    Path("good.csv").write_bytes(write_mseed(WHOLE))
    names = ["notes", "empty", "absent", "home", "cut.xml", "torn"]
    status, (result,), errors = centre("import", *names, "good.csv")
    assert status == 1
    assert [line.split(":")[0] for line in errors] == names
    assert errors[-1].endswith("skipped 176 bytes at offset 1024: a truncated record")
    assert result.startswith("good.csv: miniSEED, XX.TEST..HHZ, ")


def test_standard_input_to_standard_output(centre):
    assert run("centre", "-C", "home", "import", "-", input=write_mseed(WHOLE), text=False).stdout
    piped = run("centre", "-C", "home", "export", *MINUTE, "-o", "/dev/stdout", text=False)
    assert np.array_equal(obspy.read(io.BytesIO(piped.stdout))[0].data, WHOLE.samples)


def test_a_full_disk_gets_one_line(centre, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("in").write_bytes(write_mseed(WHOLE))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        status, _, (line,) = centre("import", "in", "in")
    assert (status, "the disk is full" in line) == (1, True)
    assert centre("import", "in")[1] == ["in: miniSEED, XX.TEST..HHZ, 6,000 new samples"]


def test_gaps_are_reported_and_never_filled(centre):
    parts = [WHOLE.slice(0, 1000), WHOLE.slice(1001, 5000)]
    imported(centre, *reversed(parts))
    gaps = [
        "XX.TEST..HHZ: gap from 2025-12-31T23:59:40.001234Z "
        "to 2025-12-31T23:59:40.011234Z (0.01 s)",
        "XX.TEST..HHZ: gap from 2026-01-01T00:00:20.001234Z to 2026-01-01T00:00:30Z (9.998766 s)",
    ]
    assert centre("export", *MINUTE, "--format", "mseed", "-o", "out") == (0, ["out"], gaps)
    status, paths, errors = centre("export", *MINUTE, "--format", "sac", "-o", "sac")
    assert (status, errors[:2], "coordinates unknown" in errors[2]) == (0, gaps, True)
    for traces in (obspy.read("out"), [obspy.read(path)[0] for path in paths]):
        assert [trace.data.tolist() for trace in traces] == [p.samples.tolist() for p in parts]
        for trace, part in zip(traces, parts, strict=True):
            assert abs(trace.stats.starttime.ns - part.start) < 500


def test_one_sac_trace_spans_midnight_timing_changes_and_small_tears(centre):
    rest = segment(WHOLE.samples[4000:].copy(), WHOLE.time_of(4000) + 200_000, timing=Timing(50))
    rest.samples[-1] = 2**24 + 1
    imported(centre, WHOLE.slice(0, 4000), rest)
    Path("sites").write_text("net;sta;lat;lon\nXX;TEST;35,5;139,25\n")
    assert centre("import", "sites")[0] == 0
    status, paths, (rounding, moving) = centre("export", *MINUTE, "-o", "one.SAC")
    assert (status, paths) == (0, ["one.SAC"])
    assert "float32 rounds 1 " in rounding
    assert "by up to 0.000200 s" in moving
    (trace,) = obspy.read("one.SAC")
    assert (len(trace), trace.stats.sac.stla, trace.stats.sac.stlo) == (6000, 35.5, 139.25)


def test_overlapping_traces_get_a_file_each(centre):
    imported(centre, WHOLE.slice(3000), segment(noise(500, seed=1), WHOLE.time_of(3000)))
    _, paths, errors = centre("export", *MINUTE, "--format", "sac", "-o", "two.sac")
    assert sorted(len(obspy.read(path)[0]) for path in paths) == [500, 3000]
    assert "overlap from 2026-01-01T00:00:00.001234Z" in errors[0]


@pytest.mark.parametrize(
    ("args", "status", "message"),
    [
        (("--streams", "YY.*", *MINUTE), 1, "no stream in the archive matches 'YY.*'"),
        (("--start", "1800-01-01", "--end", "2020-01-01"), 1, "has no samples"),
        (("--start", "2021-01-01", "--end", "2020-01-01"), 2, "is reversed"),
    ],
)
def test_nothing_to_export_is_one_line_and_no_file(centre, args, status, message):
    imported(centre, WHOLE)
    found, _, (line,) = centre("export", *args, "--format", "sac", "-o", "out")
    assert (found, message in line, Path("out").exists()) == (status, True, False)


def test_a_real_earthquake_comes_out_as_sac_with_its_metadata(centre):
    folder = shared_data("source/2019-07-16-byron")
    assert centre("import", folder / "waveforms.mseed", folder / "stations.xml")[0] == 0
    day = ("--start", "2019-07-16", "--end", "2019-07-17")
    _, paths, _ = centre("export", *day, "--format", "sac", "-o", "sac")
    originals = obspy.read(folder / "waveforms.mseed")
    inventory = obspy.read_inventory(folder / "stations.xml")
    assert len(paths) == len(originals)
    for path in paths:
        (trace,) = obspy.read(path)
        (original,) = originals.select(id=trace.id)
        assert np.array_equal(trace.data, original.data)
        assert trace.stats.starttime == original.stats.starttime
        known, sac = inventory.get_channel_metadata(trace.id), trace.stats.sac
        expected = [known["latitude"], known["longitude"], known["azimuth"], known["dip"] + 90]
        assert [sac.stla, sac.stlo, sac.cmpaz, sac.cmpinc] == pytest.approx(expected)
    assert all(" 0 new samples" in line for line in centre("import", *paths)[1])
