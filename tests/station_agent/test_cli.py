import errno
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

from protocol.mseed import write_mseed
from station_agent.cli import main
from tests.support import noise, segment

DATA = write_mseed(segment(noise(20_000), stream="BK.CMB.00.HHZ"))


@pytest.fixture
def station(tmp_path, monkeypatch, capsys):
    def station(*args):
        status = main(["-C", "home", *args])
        out, err = capsys.readouterr()
        return status, out, err.splitlines()

    monkeypatch.chdir(tmp_path)
    Path("in").write_bytes(DATA)
    assert station("init", "xx.test")[0] == 0
    return station


def held(station):
    report = json.loads(station("status", "--json")[1])
    return {stream["stream"]: stream["seconds"] for stream in report["streams"]}


def test_import_renames_derives_nothing_and_can_be_repeated(station):
    said = "in: 20000 samples of 1 stream, 2026-01-01T00:00:00Z to 2026-01-01T00:03:20Z\n"
    assert station("import", "in") == (0, said, [])
    assert "20000 held already" in station("import", "in")[1]
    assert held(station) == {"XX.TEST.00.HHZ": 200}
    assert re.search(r"XX.TEST.00.HHZ +100 +2026-01-01T00:00:00Z", station("status")[1])


def test_init_never_overwrites(station):
    key = Path("home/station.key").read_bytes()
    status, _, (line,) = station("init", "XX.NEW")
    assert (status, "exists already" in line) == (2, True)
    assert Path("home/station.key").read_bytes() == key


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"station,latitude\n" * 99, "bad: not miniSEED"),
        (b"", "empty"),
        (write_mseed(segment(np.array([0.5], np.float32))), "not whole"),
    ],
)
def test_a_bad_file_gets_one_line_and_the_next_is_taken(station, content, words):
    Path("bad").write_bytes(content)
    status, _, (line,) = station("import", "bad", "in")
    assert (status, words in line) == (1, True)
    assert held(station) == {"XX.TEST.00.HHZ": 200}


def test_a_truncated_file_gives_what_it_has(station):
    Path("in").write_bytes(DATA[:-100])
    status, _, (line,) = station("import", "in")
    assert (status, "skipped" in line) == (1, True)
    assert 190 < held(station)["XX.TEST.00.HHZ"] < 200


def test_two_stations_in_one_file_are_pointed_out(station):
    Path("in").write_bytes(DATA + write_mseed(segment(noise(100, 1), stream="BK.SAO.00.HHZ")))
    assert station("import", "in", "--streams", "BK.SAO.*")[2] == []
    (line,) = station("import", "in")[2]
    assert "both become XX.TEST.00.HHZ" in line
    assert held(station) == {"XX.TEST.00.HHZ": 201}


def test_a_file_larger_than_the_ring_is_pointed_out(station):
    Path("home/station.toml").write_text('station = "XX.TEST"\nbuffer.size = "10 kB"')
    status, _, (line,) = station("import", "in")
    assert (status, "buffer.size" in line) == (1, True)


def test_a_full_disk_gets_one_line_and_a_second_try_works(station, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("first").write_bytes(DATA[:5120])
    station("import", "first")
    before = held(station)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        status, _, (line,) = station("import", "in")
    assert (status, "the disk is full" in line, held(station)) == (1, True, before)
    assert station("import", "in")[0] == 0
    assert held(station) == {"XX.TEST.00.HHZ": 200}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[buffer]\nsise = '1 day'", "buffer.sise; did you mean size?"),
        ("[buffer]\nsize = '1 fortnight'", "buffer.size"),
        ("[line]\ninit = ['+CSQ']", "must begin with AT"),
        ("[[source]]\nkind = 'replay'\nfile = 'in'", "did you mean files?"),
        ("", "nothing to do"),
    ],
)
def test_a_wrong_setting_gets_one_line(station, text, words):
    Path("home/station.toml").write_text(f'station = "XX.TEST"\n{text}')
    status, _, (line,) = station("run")
    assert (status, words in line) == (2, True)
