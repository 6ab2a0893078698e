"""What all live sources share, and how they are found."""

import subprocess
import sys
from random import Random

import pytest

from protocol.errors import UsageError
from tests.digitizer_support import Field, decode, make


def test_silence_is_a_failure_with_a_hint_if_bytes_came(tmp_path):
    field = Field(tmp_path, "lines", {"silence": 10})
    field.stalled = lambda now: True
    assert field.run(12).failures == ["no samples for 10 s"]
    field.stalled, field.digitizer._send = lambda now: False, lambda packet: b"\xfe"
    assert field.run(12).failures[1].endswith("bytes; check the settings")


@pytest.mark.parametrize("kind", ["anyshake", "gcf", "lines", "shake"])
def test_noise_alone_gives_no_samples_and_is_all_counted(tmp_path, kind):
    random = Random(3)
    reads = [random.randbytes(1000).translate(None, b"0123456789") + b"\n" for _ in range(200)]
    source, tally = make(kind, tmp_path)
    assert decode(source, reads) == []
    assert 0.98 < tally.garbage_bytes / sum(map(len, reads)) <= 1


@pytest.mark.parametrize("notes", [b"", b"[1]", b'{"HHZ": "x"}', b'{"a.b.c": 1}'])
def test_streams_are_declared_after_a_restart_unless_the_notes_are_damaged(tmp_path, notes):
    field = Field(tmp_path, "gcf").run(5)
    field.restart()
    assert field.source.streams == {s.stream: 100 for s in field.segments} != {}
    (path,) = (tmp_path / "sources").iterdir()
    path.write_bytes(notes)
    field.restart()
    assert field.source.streams == {}


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("gfc", {}, "did you mean gcf"),
        ("gcf", {"channels": {"Z2": "HHZ", "Z4": "hhz"}}, "2 channels are named HHZ"),
        ("lines", {"channel": "LONG"}, "'LONG' is not a channel"),
        ("lines", {"rate": 0}, "rate: must be from"),
        ("anyshake", {"version": 4}, "version: must be from 1 to 3"),
        ("shake", {"listen": "127.0.0.1:port"}, "not an address"),
        ("shake", {"channels": ["00.EHZ"]}, "set location apart"),
        ("seedlink", {"channels": ["HHZ\r\nBYE"]}, "not a selector"),
        ("iio", {"rate": 1, "channels": {}}, "channels is empty"),
    ],
)
def test_mistakes_in_the_settings_are_named(tmp_path, kind, options, message):
    with pytest.raises(UsageError, match=message):
        make(kind, tmp_path, **options)


PLUG_IN = """
from dataclasses import dataclass

@dataclass(frozen=True)
class Settings:
    hertz: float

class Hum:
    def __init__(self, settings: Settings, context):
        self.streams = {context.stream("HDF"): settings.hertz}
"""


def test_another_package_adds_a_kind_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "hum_source.py").write_text(PLUG_IN)
    (info := tmp_path / "hum-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: hum\nVersion: 1.0\n")
    points = "[seisdial.sources]\nhum = hum_source:Hum\nbroken = hum_source:Absent\n"
    (info / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    source, _ = make("hum", tmp_path, hertz=50)
    assert {str(stream): rate for stream, rate in source.streams.items()} == {"XX.TEST..HDF": 50}
    with pytest.raises(UsageError, match="did you mean hertz"):
        make("hum", tmp_path, herz=50)
    with pytest.raises(UsageError, match="cannot load hum_source:Absent"):
        make("broken", tmp_path)


def test_a_source_loads_no_other_kind_and_no_heavy_library():
    code = (
        "import sys, pathlib; from station_agent.sources import registry, source;"
        "registry.make_source({'kind': 'gcf', 'port': 'x'},"
        " source.Context('a', 'XX.A', pathlib.Path('absent')));"
        "print([name for name in sys.modules if 'pymseed' in name or 'shake' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
