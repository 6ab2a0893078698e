"""Programs that change the catalogue by the first release's functions."""

import pytest
from centre_agent.bulletins import events, review
from centre_agent.bulletins.merge import merge
from centre_agent.bulletins.relocation import Relocator
from centre_agent.bulletins.undoing import undo
from sqlalchemy.orm import Session

from centre_agent.detect.locator import UnlocatableError
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.picks import Pick, Rank
from centre_agent.store import catalogue, jobs, merges, preference, readings, schema, tensors
from centre_agent.watch import findings
from protocol.spans import Span
from protocol.times import MINUTE, SECOND
from tests.centre_support import BOSO_TIME, open_home, quakes, rows, windows
from tests.event_support import SITES, event, p_time, picks

REPORT = Hypocentre(BOSO_TIME, 35, 139, 10, 4, "Mj", "JMA")
OURS = tuple(Pick(station, "P", p_time(station)) for station in SITES)
THEIRS = tuple(
    Pick(station, "P", p_time(station), author="JMA", rank=Rank.AGENCY) for station in SITES
)


@pytest.fixture
def home(tmp_path):
    with open_home(tmp_path, sites=SITES) as home:
        yield home


def test_the_tables_are_written_step_by_step(home):
    entrance = events.Entrance(home)
    with jobs.writing(home.engine) as session:
        entry, is_added = catalogue.take(session, REPORT, entrance.same)
        quake = entrance.follow(session, entry, entrance.plan(REPORT)[:2])
        assert (entry[1:], is_added) == ((True, True), True)
        assert catalogue.take(session, REPORT, entrance.same) == ((quake, False, False), False)
        readings.add(session, quake.id, OURS, None)
        readings.replace_own(session, quake.id, [], ["XX.A"])
        readings.add(session, quake.id, THEIRS[1:], number := merges.begin(session, "deck", 0))
        tensors.save(session, quake.id, {"mw": 4.1})
        ours = Hypocentre(BOSO_TIME, 35.1, 139, 8, 3.9, "ML", "us", reviewed=True)
        assert catalogue.set_own(session, quake.id, ours).quake.hypocentre == ours
    assert (entrance.counts["new"], len(windows(home))) == (1, 2)
    assert preference.best_of(rows(home, schema.Origin)).author == "us"
    assert [pick.rank for pick in picks(home).values()] == [Rank.AGENCY] * 4
    assert undo(home, number) == 1
    assert [pick.rank for pick in picks(home).values()] == [Rank.AUTOMATIC] * 4
    assert [row.mw for row in rows(home, schema.MomentTensor)] == [4.1]


def test_an_origin_with_three_flags_rejects_its_event(home):
    events.enter(home, Bulletin("", hypocentres=[REPORT]))
    number = quakes(home)[0].id
    with jobs.writing(home.engine) as session:
        verdict = Hypocentre(BOSO_TIME, 35, 139, reviewed=True, withdrawn=True)
        catalogue.add(session, number, verdict, own=True)
        assert catalogue.prefer(session, number).quake.hypocentre.withdrawn
        catalogue.forget_rejection(session, number)
        h = catalogue.prefer(session, number).quake.hypocentre
    assert (h.withdrawn, h.author) == (False, "JMA")


def test_detection_merging_and_review(home):
    relocator, share = Relocator(home), Span(BOSO_TIME, BOSO_TIME + MINUTE)
    (quake,) = findings.enter(
        relocator, [relocator.solver.solve(OURS)], share, SITES, is_final=True
    )
    counts = merge(home, Bulletin("", hypocentres=[Hypocentre.of_picks(THEIRS)]), "deck")
    assert (counts["merge"], counts["picks"], counts["relocated"]) == (2, 5, 1)
    accepted = review.accept(home, relocator.relocate(quake.id)).hypocentre
    change = review.Change("XX.A", "P", p_time("XX.A") + SECOND // 5, 1)
    moved = review.repick(home, quake, [change], "ada").hypocentre
    assert (moved.time != accepted.time, moved.reviewed, quakes(home)[0].hypocentre) == (
        True,
        True,
        moved,
    )
    assert (review.reject(home, quake).hypocentre.withdrawn, quakes(home)) == (True, [])
    with Session(home.engine) as session:
        latest = merges.of_event(session, quake.id)[0]
    assert merges.is_review(latest, quake.name)
    undo(home, latest.id)
    assert quakes(home)[0].hypocentre == moved


def test_what_cannot_be_located_is_refused(home):
    assert events.enter(home, Bulletin("", hypocentres=[REPORT]))["queued"] == 5
    with pytest.raises(UnlocatableError, match="there are 0 at 0"):
        Relocator(home).relocate(event(home).id)
