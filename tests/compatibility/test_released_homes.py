"""A home that a release has really made opens whole, and so does its backup.

Only what the release printed is compared, so later ones may add fields, columns and merges.
"""

import csv
import io
import json
import os
import re
import shutil

import numpy as np
import obspy
import pytest

from centre_agent.accounts import Accounts
from centre_agent.home import Home
from hil.demo.quake import NETWORK
from protocol.segment import TimingFlag
from protocol.spans import ALL_TIME
from protocol.streams import StreamId
from tests.compatibility import old_home
from tests.compatibility.old_home import answers, run


@pytest.fixture(scope="session")
def made(release):
    """The folder in which the release has run old_home.py."""
    folder = release.folder / "made"
    with release.once("home") as is_needed:
        if is_needed:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            release.run(old_home.__file__, cwd=folder)
    return folder


@pytest.fixture
def said(made):
    return json.loads((made / "said.json").read_text())


@pytest.fixture
def target(database):
    """The options that have `restore` use an empty database of either kind."""
    return ["--database", database.split('"')[1]] if database else []


@pytest.fixture
def home(release, made, target, tmp_path):
    """As the release left it. On PostgreSQL too, the release has written every table."""
    path = tmp_path / "home"
    if target:
        release.agent("centre", path).run("restore", made / "backups", *target)
    else:  # day files keep their inodes, so that the release's index still holds for them
        shutil.copytree(made / "home", path, ignore=shutil.ignore_patterns("archive"))
        shutil.copytree(made / "home/archive", path / "archive", copy_function=os.link)
    return path


def table(text):
    """Rows by heading. Columns are two spaces or more apart."""
    header, *rows = (re.split(r"  +", line) for line in text.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def quakeml(text):
    def origin(o):
        return [str(o.time), o.latitude, o.longitude, o.depth]

    def pick(p):
        return [p.waveform_id.id, p.phase_hint, str(p.time), p.polarity, p.evaluation_mode]

    return [
        {
            "id": str(event.resource_id),
            "preferred": origin(event.preferred_origin()),
            "agency": event.preferred_origin().creation_info.agency_id,
            "arrivals": len(event.preferred_origin().arrivals),
            "origins": sorted(map(origin, event.origins)),
            "magnitude": [event.preferred_magnitude()[name] for name in ("mag", "magnitude_type")],
            "magnitudes": {f"{m.magnitude_type} {m.mag}": True for m in event.magnitudes},
            "picks": sorted(map(pick, event.picks), key=str),
            "moments": [
                m.moment_tensor.scalar_moment for m in event.focal_mechanisms if m.moment_tensor
            ],
        }
        for event in obspy.read_events(io.BytesIO(text.encode()))
    ]


def parsed(line, text):
    if "json" in line:
        return json.loads(text)
    if line.endswith(("csv", "--format picks")):
        return list(csv.DictReader(io.StringIO(text)))
    if line == "merges":
        return {row["Merge"]: row for row in table(text)}
    if line.endswith(("table", "station list")):
        return table(text)
    if line == "pick files":  # the release's #p lines count from a waveform file that never existed
        return {name: re.sub(r"(?m)^#p .*\n", "", lines) for name, lines in text.items()}
    return quakeml(text) if line.endswith("quakeml") else text


def differences(old, new, where):
    """Where `new` does not say what `old` does. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from differences(old[key], new.get(key, "(absent)"), f"{where}: {key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{where}: {number}")
    elif old != new:
        yield f"{where}: was {old!r:.300}, is {new!r:.300}"


def changes(old, new, only=""):
    return [
        difference
        for line in filter(re.compile(only).match, old)
        for difference in differences(parsed(line, old[line]), parsed(line, new[line]), line)
    ]


def assert_whole(home, made, said):
    assert changes(said["at the end"], answers(home)) == []
    assert run(home, "archive", "check").endswith("all sound\n")
    run(home, "export", *old_home.WINDOW, "-o", exported := home.with_name("export.mseed"))
    for new, old in zip(obspy.read(exported), obspy.read(made / "export.mseed"), strict=True):
        assert (new.id, new.stats.starttime) == (old.id, old.stats.starttime)
        assert np.array_equal(new.data, old.data)
    for path in made.glob("home/[et]*/**/*.*"):  # the events' and the triggers' files
        assert (home / path.relative_to(made / "home")).read_bytes() == path.read_bytes()
    written = obspy.read_inventory(made / "stations.xml").select(NETWORK)[0][0]
    with Home(home) as opened:
        assert Accounts(opened).verify("ada", old_home.PASSWORD)
        stream = StreamId(NETWORK, written.code, "", written[0].code)
        assert opened.inventory.response(stream, old_home.T0) == written[0].response
        (floats, *_) = opened.archive.read(StreamId.parse("XX.S0000..VKI"), ALL_TIME)
        assert floats.timing == (20, TimingFlag.QUESTIONABLE)


def test_the_home_has_something_of_everything(said):
    end = {line: parsed(line, text) for line, text in said["at the end"].items()}
    events = [event for line, event in end.items() if line.startswith("event ")]
    picks = {(pick["rank"], pick["counts"]) for event in events for pick in event["picks"]}
    assert picks >= {("automatic", False), ("automatic", True), ("agency", True), ("analyst", True)}
    assert (len(events), len(end["events --format json"]), len(end["merges"])) == (8, 6, 3)
    assert sum(bool(event["tensor"]) for event in events) == 1
    assert {job["state"] for job in end["queue --all --json --kind fetch"]} == {"due", "cancelled"}


def test_the_comparison_allows_new_fields_and_nothing_else(said):
    end, line = said["at the end"], "events --format json"

    def changed(old, new):
        return changes(end, end | {line: end[line].replace(old, new, 1)}, line)

    assert changed('"mw"', '"type": "earthquake", "mw"') == []
    assert changed('"depth_km"', '"km"') == [f"{line}: 0: depth_km: was 10.0, is '(absent)'"]
    assert changed('"JMA"', '"US"') == [f"{line}: 0: author: was 'JMA', is 'US'"]
    for line in ("events --format quakeml", "events --format picks", "merges", "pick files"):
        assert changes(end, said["before the last merge"], line)


def test_a_released_home_opens_whole(home, made, said):
    assert_whole(home, made, said)


def test_a_released_backup_is_restored_whole(made, said, target, tmp_path):
    run(tmp_path / "new", "restore", made / "backups", *target)
    assert_whole(tmp_path / "new", made, said)


def test_a_released_merge_is_undone(home, said):
    run(home, "merges", "--undo", 3)
    assert changes(said["before the last merge"], answers(home), "event|pick files") == []


def test_a_released_review_is_undone_and_leaves_the_agencys_picks(home, said):
    def counting(event):
        return {(p["station"], p["phase"]): p["author"] for p in event["picks"] if p["counts"]}

    line = "event 20251231T235830 --json"
    before = counting(json.loads(said["at the end"][line]))
    run(home, "merges", "--undo", 2)
    assert {"ada", "JMA"} < set(before.values())
    assert counting(json.loads(run(home, *line.split()))) == {
        pick: "Old centre" if author == "ada" else author for pick, author in before.items()
    }


def test_verdicts_and_the_authors_of_magnitudes_are_recovered(home, tmp_path):
    def listed(*options):
        fields = "author", "magnitude", "magnitude_author", "read_by", "review", "has_news"
        events = json.loads(run(home, "events", "--json", *options))
        return [tuple(event[name] for name in fields) for event in events]

    assert listed("--review", "accepted") == [("JMA", 4.1, "JMA", "", "accepted", False)]
    assert [event[0] for event in listed("--review", "rejected")] == ["Old centre"]
    relocated = [event[3:5] for event in listed("--status", "reviewed") if event[0] == "Old centre"]
    assert relocated == [("", "unreviewed"), *[("JMA", "unreviewed")] * 2]
    revision = f"id,time,lat,lon,mag,author\na3,{old_home._at(-999.4)},37,138.4,4.4,JMA"
    (tmp_path / "revision").write_text(revision)
    run(home, "import", tmp_path / "revision")
    assert listed("--review", "news") == [("JMA", 4.1, "JMA", "", "accepted", True)]
    run(home, "review", old_home.UNLISTED[1], "--accept")
    assert len(listed("--review", "accepted")) == 2


def test_what_the_release_has_taken_is_not_taken_again(home, made, said):
    assert "known already" in run(home, "import", made / "last merge")
    run(home, "detect", *old_home.SCENE_WINDOW)
    listed = [event["id"] for event in json.loads(run(home, "events", "--json"))]
    assert listed == [e["id"] for e in json.loads(said["at the end"]["events --format json"])]
