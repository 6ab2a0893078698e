"""Verdicts, conflicts, magnitudes and types, and what follows from each."""

import io
from pathlib import Path

import obspy
import pytest
from obspy.io.quakeml.core import _validate
from sqlalchemy.orm import Session

from centre_agent.events import folders
from centre_agent.events.changes import Relocation
from centre_agent.events.comparison import compare
from centre_agent.events.reports import Reports
from centre_agent.events.review import ConflictError, PickEdit
from centre_agent.events.tensors import TensorResult
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.quakeml import read_quakeml, write_quakeml
from centre_agent.mail.alerts import alert
from centre_agent.store import catalogue
from centre_agent.store.catalogue import details, tensors
from centre_agent.store.catalogue.searches import Search
from centre_agent.store.schema import Job
from centre_agent.store.schema.catalogue import Merge
from protocol.errors import UsageError
from protocol.spans import ALL_TIME
from protocol.times import SECOND, format_time
from tests.centre_support import BOSO_TIME, open_home, quakes, rows, windows
from tests.event_support import (
    SETTINGS,
    SITES,
    bulletin,
    event,
    p_time,
    picks,
    review,
    revision,
    take,
    undo,
)

MOVED = p_time("XX.A") + SECOND // 4
MOVE = PickEdit("XX.A", "P", MOVED)


@pytest.fixture
def empty(tmp_path):
    with open_home(tmp_path, SETTINGS, sites=SITES) as home:
        yield home


@pytest.fixture
def home(tmp_path, database):
    with open_home(tmp_path, database + SETTINGS, sites=SITES) as home:
        take(home, bulletin())
        yield home


def row(**cells):
    cells = {"time": format_time(BOSO_TIME), "lat": 35, "lon": 139, "mag": 4.4} | cells
    return f"{','.join(cells)}\n{','.join(map(str, cells.values()))}\n"


def locate(home):
    return CatalogueWriter(home).submit(Relocation([event(home).id]))


def pending(home):
    with Session(home.engine) as session:
        return Search(status="pending").count(session)


def quakeml(home):
    with Session(home.engine) as session:
        document = write_quakeml(details.event_details(session, [event(home)]))
    assert _validate(io.BytesIO(document))
    return document


def as_obspy(home):
    return obspy.read_events(io.BytesIO(quakeml(home)))[0]


def test_a_polarity_from_a_stale_page_leaves_the_time_that_another_has_moved(home):
    opened = revision(home)
    review(home, "accept", MOVE, on=opened)
    accepted = event(home).hypocentre
    review(home, "relocate", PickEdit("XX.A", "P", polarity=-1), by="ben", on=opened)
    pick, h = picks(home)["XX.A", "P"], event(home).hypocentre
    assert (pick.time, pick.polarity) == (MOVED, -1)
    assert (h.time, h.verdict, h.has_news) == (accepted.time, accepted.verdict, True)


@pytest.mark.parametrize(
    ("edit", "yours"),
    [
        (MOVE._replace(time=MOVED + 10**7), format_time(MOVED + 10**7)),
        (PickEdit("XX.A", "P", deletes=True), "none"),
    ],
)
def test_a_change_to_the_same_thing_is_refused_with_both_values(home, edit, yours):
    opened, seen = revision(home), picks(home)["XX.A", "P"].time
    review(home, "relocate", MOVE, on=opened)
    before = rows(home, Merge), picks(home)
    with pytest.raises(ConflictError) as refusal:
        review(home, "relocate", edit, PickEdit("XX.B", "P", polarity=1), by="ben", on=opened)
    assert (
        f"ada has changed the time of P at XX.A from {format_time(seen)} to {format_time(MOVED)}, "
        f"and yours is {yours};"
    ) in str(refusal.value)
    assert (len(rows(home, Merge)), picks(home)) == (len(before[0]), before[1])
    review(home, "relocate", MOVE, by="ben", on=opened)  # agreeing is no conflict


def test_a_polarity_for_a_pick_that_has_since_been_deleted_is_refused(home):
    opened = revision(home)
    review(home, "relocate", PickEdit("XX.A", "P", deletes=True))
    with pytest.raises(ConflictError, match=r"the time of P at XX\.A from .* to none"):
        review(home, "relocate", PickEdit("XX.A", "P", polarity=1), by="ben", on=opened)


@pytest.mark.parametrize("verdict", ["reject", "accept"])
def test_a_verdict_from_a_stale_page_is_refused(home, verdict):
    opened = revision(home)
    review(home, "accept", MOVE, on=opened)
    with pytest.raises(ConflictError, match=f"to accepted by ada, and yours is {verdict}ed by ben"):
        review(home, verdict, by="ben", on=opened)
    assert quakes(home)[0].hypocentre.verdict.author == "ada"


def test_an_undo_counts_as_a_change_since_the_page_was_opened(home):
    review(home, "relocate", MOVE)
    opened = revision(home)
    undo(home, 2)
    with pytest.raises(ConflictError, match="una has changed the solution"):
        review(home, "accept", on=opened)
    review(home, "accept", on=1)  # all is again as it was then
    with pytest.raises(ConflictError):
        review(home, "reject", on=revision(home) + 1)


@pytest.mark.parametrize(
    "news",
    [
        lambda home: take(home, bulletin(4.6, late=SECOND // 2)),
        lambda home: take(home, row(lat=35.3, mag=5, author="JMA", status="reviewed", type="qb")),
        lambda home: take(home, row(author="JMA", status="deleted")),
        lambda home: review(home, "relocate", MOVE, by="ben"),
        locate,
    ],
)
def test_nothing_moves_an_accepted_solution_and_news_is_flagged(home, news):
    review(home, "accept")
    before, jobs = catalogue.as_record(event(home)), len(rows(home, Job, state="waiting"))
    assert pending(home) == 0
    news(home)
    assert catalogue.as_record(quakes(home)[0]) == before | {"has_news": True}
    assert (pending(home), len(rows(home, Job, state="waiting"))) == (1, jobs)


def test_news_is_accepted_or_the_old_solution_kept(home):
    review(home, "accept")
    said = take(home, bulletin(4.6, late=SECOND // 2))
    assert "1 report kept but not preferred" in said
    assert "1 accepted event kept, and flagged as news" in said
    assert "1 event known already" in take(home, bulletin(4.6, late=SECOND // 2))
    for action, magnitude in (("keep", 4), ("accept", 4.6)):
        (number,) = review(home, action, by="ben").numbers
        h = event(home).hypocentre
        assert (h.magnitude, h.has_news, h.verdict.author, pending(home)) == (
            magnitude,
            False,
            "ben",
            0,
        )
        undo(home, number)


def test_keeping_keeps_the_type_and_the_lack_of_a_magnitude(empty):
    take(empty, row(mag="", author="X"))
    review(empty, "accept")
    take(empty, row(mag=5.5, author="X", type="quarry blast"))
    for action, expected in (
        ("", (None, "")),
        ("keep", (None, "")),
        ("accept", (5.5, "quarry blast")),
    ):
        numbers, h = review(empty, action).numbers, event(empty).hypocentre
        assert (h.magnitude, h.event_type) == expected
        for number in numbers:
            undo(empty, number)


def test_a_withdrawal_is_not_accepted_as_a_solution(home):
    review(home, "accept")
    take(home, row(author="JMA", status="deleted"))
    with pytest.raises(UsageError, match="its author has withdrawn it"):
        review(home, "accept")
    review(home, "keep")
    assert (quakes(home)[0].hypocentre.magnitude, pending(home)) == (4, 0)


def test_an_accepted_origin_has_no_residual_for_a_pick_that_came_later(home):
    def used():
        written = as_obspy(home)
        stations = {pick.resource_id: pick.waveform_id.station_code for pick in written.picks}
        return "".join(sorted(stations[a.pick_id] for a in written.preferred_origin().arrivals))

    review(home, "accept", MOVE)
    assert used() == "ABCDE"
    take(home, bulletin(late=SECOND))
    assert used() == "A"
    (number,) = review(home, "keep").numbers
    assert used() == "A"
    undo(home, number)
    review(home, "accept")
    assert used() == "ABCDE"


def test_a_page_of_an_event_that_has_gone_cannot_judge_its_namesake(home):
    name, opened = event(home).name, revision(home)
    undo(home, 1)
    take(home, row(lat=15, mag=7))
    assert event(home).name == name
    for seen in (opened, 0):
        with pytest.raises(ConflictError):
            review(home, "accept", on=seen)


def test_no_edit_is_dropped_in_silence(home):
    with pytest.raises(UsageError, match=r"XX\.F: a first motion needs a time for P"):
        review(home, "accept", PickEdit("XX.F", "P", polarity=1))
    review(home, "reject", *(PickEdit(name, "P", deletes=True) for name in list(SITES)[:3]))
    assert (quakes(home), sum(pick.is_deleted for pick in picks(home).values())) == ([], 3)


@pytest.mark.parametrize(
    ("name", "authors"),
    [
        ("iris_events.xml", [("MAN", "MAN"), ("NEIC", "GCMT")]),
        ("neries_events.xml", [("EMSC", "EMSC")]),
    ],
)
def test_agencies_that_are_named_as_authors_or_by_uri(name, authors):
    reports = read_quakeml(Path(obspy.core.util.get_example_file(name)).read_bytes()).hypocentres
    assert sorted({(h.author, h.magnitudes[0].author) for h in reports}) == authors


def test_only_an_acceptance_takes_an_event_off_the_list_to_review(home):
    def state():
        origin = as_obspy(home).preferred_origin()
        made = origin.creation_info.agency_id, origin.evaluation_mode, origin.evaluation_status
        return pending(home), event(home).hypocentre.read_by, *made

    assert state() == (1, "", "JMA", "manual", None)
    locate(home)
    assert state() == (1, "JMA", "Seisdial", "automatic", None)
    review(home, "relocate", MOVE)
    assert state() == (1, "", "Seisdial", "manual", None)
    review(home, "accept")
    assert state() == (0, "", "Seisdial", "manual", "reviewed")
    (comment,) = as_obspy(home).comments
    made = comment.creation_info
    assert (comment.text, made.author, made.creation_time.ns) == ("accepted", "ada", home.clock())
    assert not review(home, "accept", by="ben").numbers


def test_a_solution_that_nobody_has_seen_is_announced_with_the_caveat(home):
    def has_caveat():
        return "No seismologist" in alert(home, event(home))["text"]

    said = [has_caveat()]
    locate(home)
    said.append(has_caveat())
    review(home, "accept")
    assert [*said, has_caveat()] == [False, True, False]


def test_rejecting_leaves_the_agencys_earthquake_in_the_comparison(home):
    locate(home)
    review(home, "reject")
    with Session(home.engine) as session:
        (finding,) = compare(session, ALL_TIME)
    assert (finding.found_by, finding.theirs.author, finding.theirs.magnitude) == ("them", "JMA", 4)
    take(home, row(author="JMA", status="deleted"))
    with Session(home.engine) as session:
        assert compare(session, ALL_TIME) == []


def test_an_agencys_magnitude_stays_its_own_after_we_locate(home):
    locate(home)
    record, written = catalogue.as_record(event(home)), as_obspy(home)
    assert [record[n] for n in ("author", "magnitude", "magnitude_type", "magnitude_author")] == [
        *("Seisdial", 4, "Mj", "JMA")
    ]
    (size,) = written.magnitudes
    origin = next(o for o in written.origins if o.resource_id == size.origin_id)
    assert (size.creation_info.agency_id, origin.creation_info.agency_id) == ("JMA", "JMA")
    assert written.preferred_magnitude_id == size.resource_id
    assert read_quakeml(quakeml(home)).hypocentres[0].magnitudes == ((4, "Mj", "JMA"),)
    take(home, row(author="JMA", mag=4.3, magtype="Mj", status="reviewed"))
    assert (event(home).hypocentre.author, event(home).hypocentre.magnitude) == ("Seisdial", 4.3)


def test_a_magnitude_from_a_list_without_an_author_is_not_ours_either(empty):
    read = "".join(f"7,{station},P,{format_time(p_time(station))}\n" for station in SITES)
    take(empty, row(id=7))
    take(empty, f"event,station,phase,time\n{read}")
    locate(empty)
    record, (size,) = catalogue.as_record(event(empty)), as_obspy(empty).magnitudes
    assert (record["author"], record["magnitude_author"]) == ("Seisdial", "unknown")
    assert (size.mag, size.creation_info, size.origin_id.id[-8:]) == (4.4, None, "origin/1")


@pytest.mark.filterwarnings("ignore:Event type")
def test_every_magnitude_of_a_real_quakeml_file_is_kept(empty):
    path = obspy.core.util.get_example_file("usgs_event.xml")
    theirs = obspy.read_events(path)[0]
    theirs.magnitudes.append(obspy.core.event.Magnitude(mag=2.5, magnitude_type="Md"))
    file = io.BytesIO()
    obspy.Catalog([theirs]).write(file, "QUAKEML")
    take(empty, file.getvalue().decode())
    ours = as_obspy(empty)
    assert [(m.mag, m.magnitude_type) for m in ours.magnitudes] == [
        (m.mag, m.magnitude_type) for m in theirs.magnitudes
    ]
    assert ours.event_type == theirs.event_type == "quarry blast"
    assert "known already" in take(empty, file.getvalue().decode())


@pytest.mark.parametrize(
    ("written", "kind", "is_listed", "is_announced"),
    [
        ("", "", True, True),
        ("Earthquake", "earthquake", True, True),
        ("induced or triggered event", "induced or triggered event", True, True),
        ("quarry_blast", "quarry blast", True, False),
        ("sonic boom", "sonic boom", True, False),
        ("duplicate", "duplicate", False, False),
        ("not existing", "not existing", False, False),
        ("tremblement", "", True, True),
    ],
)
@pytest.mark.parametrize("form", ["table", "quakeml"])
def test_only_earthquakes_are_fetched_and_announced(
    empty, form, written, kind, is_listed, is_announced
):
    document = write_quakeml([("x", Hypocentre(BOSO_TIME, 35, 139, 10, 4.4))]).decode()
    document = document.replace("<origin ", f"<type>{written}</type><origin ")
    said = take(empty, row(EventType=written) if form == "table" else document)
    assert (event(empty).hypocentre.event_type, bool(quakes(empty))) == (kind, is_listed)
    assert [bool(rows(empty, Job, kind=job)) for job in ("fetch", "webhook")] == [is_announced] * 2
    assert ("'tremblement' is not known" in said) == (written == "tremblement")
    assert read_quakeml(quakeml(empty)).hypocentres[0].event_type == kind


def test_a_rule_can_ask_for_other_types(tmp_path):
    with open_home(tmp_path, '[[fetch]]\ntypes = ["Quarry_Blast"]', sites=SITES) as home:
        assert "queued" not in take(home, row())
        assert "5 windows queued" in take(home, row(type="quarry blast"))
    with pytest.raises(UsageError, match=r"no event type; did you mean quarry blast\?"):
        open_home(tmp_path, '[[fetch]]\ntypes = ["quary blast"]')


def test_an_operators_type_outranks_reports_and_cancels_the_calls(home):
    review(home, event_type="quarry blast")
    take(home, row(author="JMA", type="earthquake", status="reviewed"))
    assert (event(home).hypocentre.event_type, windows(home, state="waiting")) == (
        "quarry blast",
        [],
    )
    undo(home, 2)
    assert (event(home).hypocentre.event_type, len(windows(home, state="waiting"))) == (
        "earthquake",
        5,
    )
    review(home, event_type="duplicate")
    assert quakes(home) == []


def test_an_agencys_duplicate_does_not_withdraw_the_event_that_it_repeats(empty):
    take(empty, row(id="a", author="X"))
    take(empty, row(id="b", author="X", type="duplicate"))
    assert [quake.hypocentre.reference for quake in quakes(empty)] == ["a"]


def test_an_event_that_a_tensor_begins_is_fetched_and_announced_and_can_be_undone(empty):
    def submit(mw):
        centroid = Hypocentre(BOSO_TIME, 35, 139, 8, mw, "Mw", "Seisdial")
        return CatalogueWriter(empty).submit(TensorResult(centroid, {"mw": mw})).numbers

    assert (submit(5.0), submit(5.0), submit(5.2)) == ([1], [], [2])
    assert {job.kind for job in rows(empty, Job)} == {"fetch", "webhook"}
    undo(empty, 2)
    with Session(empty.engine) as session:
        assert (tensors.of(session, event(empty).id), event(empty).hypocentre.magnitude) == (
            {"mw": 5},
            5,
        )


def test_an_events_folder_follows_it(home):
    (folder := home.event_folder(event(home).name)).mkdir(parents=True)
    for name in ("event.xml", "tensor.json", "tensor.png"):
        (folder / name).write_text("{}")
    review(home, "reject")
    assert home.chores(folders.REFRESH, lambda job: folders.refresh(home, job)).do_next()
    assert [path.name for path in folder.iterdir()] == ["event.xml"]
    assert obspy.read_events(folder / "event.xml")[0].event_type == "not existing"


def test_a_change_that_another_overtakes_goes_on_under_a_new_number(home):
    def report(magnitude):
        return Reports(Bulletin("", hypocentres=[Hypocentre(BOSO_TIME, 35, 139, 9, magnitude)]))

    writer = CatalogueWriter(home, as_one=True)
    assert writer.submit(report(3)).numbers == writer.submit(report(3.1)).numbers == [2]
    review(home, "accept")
    assert (writer.submit(report(3.2)).numbers, event(home).hypocentre.has_news) == ([4], True)
    undo(home, 4)
    assert writer.submit(report(3.3)).numbers == [5]
