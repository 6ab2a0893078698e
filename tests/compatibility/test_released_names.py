"""Every name, command, flag and route of a release still works."""

import argparse
import importlib
import json
import sys
from pathlib import Path

import pytest

from tests.compatibility import surface
from tests.compatibility.breaks import broken_commands, broken_names

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(scope="session")
def offered(release):
    path = release.folder / "surface.json"
    with release.once("surface") as is_needed:
        if is_needed:
            path.write_text(release.run(surface.__file__))
    return json.loads(path.read_text())


def test_a_release_and_its_children_run_none_of_todays_code(release):
    show = (
        "import sys, native._kernels, station_agent.cli, centre_agent.cli, hil.cli\n"
        "for name, module in sys.modules.items():\n"
        f"    if name.partition('.')[0] in {surface.PACKAGES}:\n"
        "        print(getattr(module, '__file__', ''))"
    )
    child = f"import subprocess, sys; subprocess.run([sys.executable, '-P', '-c', {show!r}])"
    for program in show, child:
        files = [Path(line) for line in release.run("-c", program).split("\n") if line]
        assert release.source / "native/_kernels.abi3.so" in files
        assert [file for file in files if not file.is_relative_to(release.source)] == []


def test_every_released_name_is_imported_and_called_as_before(offered):
    assert {
        "protocol.mseed:write_mseed",
        "protocol.times:SECOND",
        "protocol.segment:Segment.end",
        "protocol.segment:Segment.stream",
        "protocol.segment:TimingFlag.QUESTIONABLE",
    } <= set(offered["names"])
    assert broken_names(offered["names"]) == []


def test_every_released_command_takes_its_flags(offered):
    assert "--key-file" in offered["commands"]["centre station add"]
    assert broken_commands(offered["commands"], surface.commands()) == []


def test_every_released_route_is_served(offered):
    assert {"GET /health", "POST /fdsnws/dataselect/1/query"} <= set(offered["routes"])
    assert set(offered["routes"]) - set(surface.routes()) == set()


LIBRARY = """
import dataclasses, enum, typing
LIMIT = 5
def fetch(station, start, end=0, *, exact=True): ...
class Kind(enum.Enum):
    QUAKE = 1
class Place(typing.NamedTuple):
    north: float
    east: float
@dataclasses.dataclass
class Event:
    time: int
    seen: list = dataclasses.field(init=False)
    @property
    def name(self): ...
    def move(self, km): ...
    def __len__(self): ...
"""


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("exact=True", "exact=True, more=None", None),
        ("start, end=0", "start=0, end=0", None),
        ("LIMIT", "MOST", "LIMIT is gone"),
        ("def fetch", "def get", "fetch is gone"),
        ("def fetch", "fetch = 1\ndef get", "fetch can no longer be called"),
        ("station, start", "code, start", "fetch takes station for code"),
        ("station, start", "start, station", "fetch takes station for start"),
        ("start, end=0", "start, /, end=0", "fetch no longer takes (station=,"),
        ("end=0, *,", "*, end=0,", "fetch no longer takes (station, start, end,"),
        ("end=0", "end", "fetch no longer takes (station, start):"),
        ("exact=True", "whole=True", "fetch no longer takes"),
        ("QUAKE = 1", "QUAKE = 2", "Kind.QUAKE no longer has the value 1"),
        ("QUAKE", "SHOCK", "Kind.QUAKE is gone"),
        ("    east: float\n", "", "Place.east is gone"),
        ("seen", "heard", "Event.seen is gone"),
        ("def name", "def title", "Event.name is gone"),
        ("self, km", "self, km, why", "Event.move no longer takes (self, km)"),
        ("__len__", "size", "Event.__len__ is gone"),
    ],
)
def test_the_check_of_names_finds_each_kind_of_break(tmp_path, monkeypatch, old, new, said):
    def load(source):
        (tmp_path / "library.py").write_text(source)
        sys.modules.pop("library", None)
        return importlib.import_module("library")

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    released = surface.names_in(load(LIBRARY))
    assert broken_names(released) == []
    load(LIBRARY.replace(old, new))
    found = broken_names(released)
    del sys.modules["library"]
    assert any(line.startswith(f"library:{said}") for line in found) if said else not found


def listed(command="export", flag="--format", **options):
    def main(words):
        parser = argparse.ArgumentParser()
        inner = parser.add_subparsers().add_parser(command)
        inner.add_argument(flag, **{"choices": ["sac", "win"]} | options)
        parser.parse_args(words)

    return surface.commands_of(main, "centre")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"choices": ["sac", "win", "csv"]}, None),
        ({"command": "write"}, "centre export is gone"),
        ({"flag": "--as"}, "centre export: --format is gone"),
        ({"choices": ["sac"]}, "centre export: --format no longer takes win"),
        ({"required": True}, "centre export: --format is now required"),
        ({"nargs": 2}, "centre export: --format takes another number of values"),
    ],
)
def test_the_check_of_commands_finds_each_kind_of_break(change, said):
    found = broken_commands(listed(), listed(**change))
    assert said in found if said else not found
