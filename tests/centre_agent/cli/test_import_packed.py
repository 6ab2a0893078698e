"""`import` of folders and packed files."""

import bz2
import gzip
import io
import lzma
import os
import pty
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from centre_agent.formats import packed
from protocol.mseed import write_mseed
from protocol.times import SECOND
from tests.import_support import PICKS, STATIONS, WIN, WIN_TABLE, held, save, tarred, zipped
from tests.input_samples import SAMPLES
from tests.support import T0, noise, segment

TRACE = segment(noise(3000))
MSEED = write_mseed(TRACE)
TAKEN = "miniSEED, XX.TEST..HHZ, 3,000 new samples"
PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda data: zipped({"a": data}),
    "stored zip": lambda data: zipped({"a": data}, zipfile.ZIP_STORED),
    "tar": lambda data: tarred({"d/a": data}),
    "nested": lambda data: lzma.compress(tarred({"b": zipped({"c": gzip.compress(data)})})),
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_any_kind_in_any_packing_from_a_file_or_a_pipe(centre, monkeypatch, pack):
    save({"given": pack(MSEED)})
    assert TAKEN in centre("import", "given")
    assert held() == {"XX.TEST..HHZ": TRACE.samples.tolist()}
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pack(STATIONS.encode()))))
    assert "station table, 4 stations" in centre("import", "-")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_tar_files_that_are_joined_end_to_end(centre, pack):
    parts = tarred({"a": STATIONS}), tarred({"b": MSEED})
    save({"given": b"".join(map(pack, parts)), "more": pack(parts[0] + b"rubbish")})
    assert "given: 2 files" in centre("import", "given")
    assert held() == {"XX.TEST..HHZ": TRACE.samples.tolist()}
    assert "all after a, where this tar file is" in centre("import", "more", status=1)


def test_zip_files_that_are_joined_say_what_is_left(centre):
    save({"given": zipped({"a": STATIONS}) + zipped({"b": MSEED})})
    assert "seem to be another zip file" in centre("import", "given", status=1)


def test_no_name_from_an_archive_is_written_or_followed(centre, tmp_path):
    save({"outside": MSEED})
    members = {"../up": STATIONS, f"{tmp_path}/rooted": SAMPLES["model.csv"], "a\x1b[2J": PICKS}
    save({"in/a.tar": tarred(members | {"link": tmp_path / "outside"}), "in/b": zipped(members)})
    said = centre("import", "in")
    assert "in: 6 files; passed over 1 " in said
    assert "\x1b" not in said
    assert held() == {}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["home", "in", "outside"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(MSEED)[:-20], "cut short or damaged"),
        (gzip.compress(MSEED)[:-8] + bytes(8), "cut short or damaged"),
        (bz2.compress(MSEED)[:-20], "cut short or damaged"),
        (lzma.compress(MSEED)[:-20], "cut short or damaged"),
        (zipped({"a": MSEED})[:-30], "this zip file is cut short"),
        (zipped({"a": MSEED}, 0).replace(b"TEST", b"TOST"), "a: not imported: it is cut short"),
        (zipped({"a": MSEED}).replace(b"\x14\0\0\0\x08", b"\x14\0\1\0\x08"), "encrypted"),
        (zipped({"a": MSEED}, zipfile.ZIP_BZIP2), "another method"),
        (zipped({"[Content_Types].xml": ""}), "save its table as CSV"),
        (zipped({}), "there is no file in it"),
        (b"\x28\xb5\x2f\xfd" + MSEED, "packed by zstd"),
        (gzip.compress(b""), "the file is empty"),
    ],
    ids=range(12),
)
def test_what_cannot_be_unpacked_stores_nothing(centre, content, cause):
    save({"given": content})
    assert cause in centre("import", "given", status=1)
    assert held() == {}


def test_the_whole_members_of_a_cut_tar_file_are_taken(centre):
    whole = tarred({"a": MSEED, "b": STATIONS * 20})
    for number, cut in enumerate((len(MSEED) + 512, len(MSEED) + 600, len(MSEED) + 1100)):
        save({"cut.tar": whole[:cut]})
        said = centre("import", "cut.tar", home=f"home{number}", status=1)
        assert TAKEN in said
        assert "cut short" in said
        assert "station table" not in said


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [("MOST_MEMBERS", 2, "over 2 files"), ("MOST_UNPACKED", 6000, "it unpacks to over")],
)
def test_limits_hold_for_all_members_together(centre, monkeypatch, limit, value, cause):
    monkeypatch.setattr(packed, limit, value)
    save({"given": zipped({name: zipped({"a": MSEED}) for name in "ab"})})
    assert centre("import", "given", status=1).count(cause) == 1


def test_a_folder_with_links_special_and_hidden_files(centre):
    sds = {"in/2026/XX/TEST/HHZ.D/XX.TEST..HHZ.D.2026.001": MSEED}
    lone = write_mseed(segment(noise(9), stream=".A..HHZ"))
    sds["in/2026/A/HHZ.D/.A..HHZ.D.2026.001"] = lone
    save(sds | {"in/.DS_Store": "x", "in/__MACOSX/._a": "x", "in/.git/config": "x"})
    Path("in/2026/loop").symlink_to("..")
    assert "in: 2 files, 2 streams, 3,009 new samples; passed over 4 " in centre("import", "in")
    os.mkfifo("in/pipe")
    Path("in/itself").symlink_to("itself")
    said = centre("import", "in", status=1)
    assert said.count("is a special file or a broken link") == 2
    assert "0 new samples, 3,009 already held" in said


def test_the_centres_own_folders_are_no_source(centre):
    save({"a": MSEED})
    centre("import", "a")
    assert "own archive" in centre("import", "home/archive/2026", status=1)
    assert "this centre's home" in centre("import", "home", status=1)
    assert ".: 1 file, XX.TEST..HHZ, 0 new samples" in centre("import", ".")


@pytest.mark.parametrize(
    "files",
    [
        {"in/a.csv": PICKS, "in/z/z.csv": STATIONS},
        {"in": zipped({"a.csv": PICKS, "z.csv": gzip.compress(STATIONS.encode())})},
        {"in/a.zip": zipped({"a.csv": PICKS}), "in/z.tar": tarred({"z.csv": STATIONS})},
    ],
    ids=["folder", "archive", "archives"],
)
def test_stations_come_before_the_picks_that_need_them(centre, files):
    save(files)
    said = centre("import", "in")
    assert said.index("station table") < said.index("8 picks")
    assert ",36.1" in centre("events", "--format", "csv").replace(",36.09", ",36.1")


@pytest.mark.parametrize(
    "files",
    [
        {"in/a": WIN, "in/a.ch": WIN_TABLE, "in/LATEST": "a"},
        {"in/a.gz": gzip.compress(WIN), "in/a.ch.gz": gzip.compress(WIN_TABLE.encode())},
        {"in": tarred({"./d/a": WIN, "./d/a.ch": WIN_TABLE})},
    ],
    ids=["folder", "compressed", "archive"],
)
def test_a_win_files_own_table_serves_only_it(centre, files):
    save(files)
    said = centre("import", "in")
    assert "names from a.ch" in said
    assert "WIN channel table" not in said
    assert held() == {"XX.ASO..LHZ": [7]}


def test_a_channel_table_comes_before_win_files(centre):
    save({"in": zipped({"a.cnt": WIN, "z.euc.ch": WIN_TABLE})})
    centre("import", "in")
    assert held() == {"XX.ASO..LHZ": [7]}


def test_many_files_make_few_lines(centre):
    parts = (segment(noise(100), T0 + n * SECOND) for n in range(60))
    save({f"in/{n:02}": write_mseed(part) for n, part in enumerate(parts)} | {"in/x": b"\0\1"})
    lines = centre("import", "in", status=1).splitlines()
    assert len(lines) == 12
    assert lines[-1] == (
        "in: 60 files, XX.TEST..HHZ, 6,000 new samples; 1 not imported; "
        "50 more lines like those above (-v shows all)"
    )
    assert len(centre("-v", "import", "in", status=1).splitlines()) >= 62


def test_the_bar_is_drawn_on_a_terminal_and_leaves_the_output_alone(centre):
    save({"a": MSEED})
    centre("coverage")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "centre_agent", "-C", "home", "import", "a"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as run:
        assert run.stdout.read().decode() == f"a: {TAKEN}\n"
    assert b"Importing" in os.read(ours, 2**16)
    os.close(ours)
    os.close(theirs)
