"""An undo takes back one change, and no other."""

import pytest

from centre_agent.earth.geodesy import distance_km
from centre_agent.events import writer
from centre_agent.events.review import PickEdit
from centre_agent.formats.metadata import Position
from centre_agent.mail.alerts import audience
from centre_agent.store.schema import Job
from centre_agent.store.schema.catalogue import Event, MagnitudeRow, Merge, Origin, PickRow
from protocol.errors import UsageError
from protocol.times import SECOND, format_time
from tests.centre_support import BOSO_TIME, open_home, quakes, rows, windows
from tests.event_support import SETTINGS, SITES, bulletin, event, p_time, picks, review, take, undo


@pytest.fixture
def home(tmp_path, database):
    with open_home(tmp_path, database + SETTINGS, sites=SITES) as home:
        take(home, bulletin())
        yield home


def repick(home, stations):
    review(home, "relocate", *(PickEdit(name, "P", p_time(name) + 10**7) for name in stations))


def table(*magnitudes, author="X"):
    lines = (
        f"{format_time(BOSO_TIME + 3600 * n * SECOND)},35,139,{size},{author}\n"
        for n, size in enumerate(magnitudes)
    )
    return "time,lat,lon,mag,author\n" + "".join(lines)


def test_a_plain_list_is_a_numbered_change_with_its_author(home):
    before = quakes(home)
    assert take(home, table(4.5, 3, 2), "ben").endswith("merge 2")
    assert [(m.kind, m.author, m.source) for m in rows(home, Merge, id=2)] == [
        ("import", "ben", "test")
    ]
    assert (len(quakes(home)), undo(home, 2).counts["undone"], quakes(home)) == (3, 3, before)
    assert [(m.undone, m.undone_by) for m in rows(home, Merge, id=2)] == [(home.clock(), "una")]


def test_nothing_is_left_of_an_event_that_one_change_made(home):
    undo(home, 1)
    assert [rows(home, each) for each in (Event, Origin, MagnitudeRow, PickRow)] == [[]] * 4


def test_an_acceptance_outlives_the_undoing_of_a_later_import(home):
    review(home, "accept")
    accepted = quakes(home)
    take(home, bulletin(4.6, late=SECOND // 5))
    undo(home, 3)
    assert quakes(home) == accepted
    assert accepted[0].hypocentre.verdict == ("accepted", "ada", home.clock())


def test_an_accepted_solution_outlives_the_import_that_brought_it(home):
    review(home, "accept")
    assert undo(home, 1).counts["news"] == 1
    h = quakes(home)[0].hypocentre
    assert (h.is_accepted, h.has_news, h.latitude, h.magnitudes) == (
        True,
        True,
        35,
        ((4, "Mj", "JMA"),),
    )
    review(home, "keep", by="ben")
    assert not event(home).hypocentre.has_news
    for number in (2, 3):
        assert quakes(home)
        undo(home, number)
    assert rows(home, Event) == []


def test_an_analysts_pick_outlives_the_import_of_its_event(home):
    repick(home, ["XX.A"])
    undo(home, 1)
    assert [(key, pick.author) for key, pick in picks(home).items()] == [(("XX.A", "P"), "ada")]
    # Its solution rested on picks that are gone, so it is kept but not presented.
    assert [o.is_outdated for o in rows(home, Origin, merge_id=2, is_own=True)] == [True]
    assert not quakes(home)[0].hypocentre.is_placed
    assert "1 event revised" in take(home, bulletin())
    assert (picks(home)["XX.A", "P"].author, quakes(home)[0].hypocentre.is_placed) == ("ada", True)


def test_an_event_that_the_operator_has_picked_in_full_is_located_without_its_import(home):
    repick(home, SITES)
    undo(home, 1)
    h = quakes(home)[0].hypocentre
    assert (distance_km(h, Position(35, 139)) < 2, h.is_outdated, h.magnitude) == (
        True,
        False,
        None,
    )


def test_a_rejection_outlives_the_import_and_holds_when_that_comes_again(home):
    review(home, "reject")
    undo(home, 1)
    take(home, bulletin())
    assert (quakes(home), event(home).hypocentre.verdict.state) == ([], "rejected")
    undo(home, 2)
    assert quakes(home)[0].hypocentre.latitude == 35


@pytest.mark.parametrize("undone", [2, 3])
def test_a_time_and_a_polarity_of_one_pick_are_undone_apart(home, undone):
    before, moved = picks(home)["XX.A", "P"], p_time("XX.A") + SECOND // 10
    review(home, "relocate", PickEdit("XX.A", "P", moved))
    review(home, "relocate", PickEdit("XX.A", "P", polarity=-1), by="ben")
    undo(home, undone)
    after = picks(home)["XX.A", "P"]
    assert (after.time, after.polarity) == ((before.time, -1) if undone == 2 else (moved, 0))


def test_an_event_that_an_undo_leaves_without_a_place_is_not_fetched_or_announced(home):
    pick = f"{quakes(home)[0].name},A,P,{format_time(p_time('XX.A'))}"
    take(home, f"event_id,station,phase,time\n{pick}")
    assert len(windows(home, state="waiting")) == 5
    undo(home, 1)
    (quake,) = quakes(home)
    assert (quake.hypocentre.is_placed, audience(home, quake.hypocentre)) == (False, [])
    assert windows(home, state="waiting") == []


def test_what_was_undone_is_fetched_and_announced_when_it_is_imported_again(home):
    undo(home, 1)
    assert rows(home, Job, state="waiting") == []
    assert "5 windows queued, 1 alert to send" in take(home, bulletin())


def test_an_undo_that_is_cut_short_can_be_finished(home, monkeypatch):
    before = quakes(home)
    take(home, table(4.5, 1, 1, 1, 1))
    monkeypatch.setattr(writer, "_BATCH", 2)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(writer.writing, "mark_undone", lambda *_: 1 / 0)
        undo(home, 2)
    assert (len(quakes(home)), undo(home, 2).counts["undone"], quakes(home)) == (2, 1, before)


@pytest.mark.parametrize("number", [-1, 2, 10**30])
def test_a_number_that_no_merge_has_is_named(home, number):
    with pytest.raises(UsageError, match=f"there is no merge {number};"):
        undo(home, number)
