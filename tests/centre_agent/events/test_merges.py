import pytest

from centre_agent.earth.geodesy import distance_km
from centre_agent.events import review
from centre_agent.events.review import Change
from centre_agent.events.undoing import undo
from centre_agent.feeds.intake import Intake
from centre_agent.formats.metadata import Position
from centre_agent.mail.alerts import audience
from centre_agent.store.schema import Job, Merge, PickRow
from protocol.errors import UsageError
from protocol.times import SECOND, format_time
from tests.centre_support import BOSO_TIME, open_home, quakes, rows, windows
from tests.jma import arrival, deck, hypocentre

SITES = {
    "XX.A": (35.2, 139.0),
    "XX.B": (34.8, 139.1),
    "XX.C": (35.0, 139.3),
    "XX.D": (35.1, 138.7),
    "XX.E": (34.9, 138.8),
}
SETTINGS = (
    '[[mailing_list]]\nname = "chat"\nwebhook = "http://127.0.0.1/never-called"\nrule = [{}]\n'
)


def p_time(station):
    km = distance_km(Position(35, 139), Position(*SITES[station]))
    return BOSO_TIME + round((km**2 + 10**2) ** 0.5 / 5.8 * SECOND)


def bulletin(magnitude=4.0):
    arrivals = (arrival(station[3:], p_time(station)) for station in SITES)
    return deck(hypocentre(BOSO_TIME, 35, 139, 10, magnitude), *arrivals)


@pytest.fixture
def home(tmp_path, database):
    with open_home(tmp_path, database + SETTINGS, sites=SITES) as home:
        take(home, bulletin())
        yield home


def take(home, text):
    return Intake(home).take(text.encode(), "test").summary


def repick(home, stations):
    changes = [Change(station, "P", p_time(station)) for station in stations]
    review.repick(home, quakes(home)[0], changes, "ada")


def test_a_revision_of_an_accepted_event_is_said_to_be_kept(home):
    review.accept(home, quakes(home)[0])
    revision = f"time,lat,lon,mag,author\n{format_time(BOSO_TIME)},35,139,4.4,X"
    assert take(home, revision).endswith(": 1 report kept but not preferred")
    assert take(home, revision).endswith(": 1 event known already")
    assert "1 report kept but not preferred" in take(home, bulletin(4.6))
    assert [quake.hypocentre.magnitude for quake in quakes(home)] == [4]


def test_an_operators_few_corrections_go_with_the_event_that_they_corrected(home):
    repick(home, ["XX.A"])
    undo(home, 1)
    assert (quakes(home), rows(home, PickRow), rows(home, Merge)) == ([], [], [])


def test_an_event_that_the_operator_has_picked_in_full_outlives_its_import(home):
    repick(home, SITES)
    undo(home, 1)
    (quake,) = quakes(home)
    assert distance_km(quake.hypocentre, Position(35, 139)) < 2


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


@pytest.mark.parametrize("number", [-1, 10**30])
def test_a_number_that_no_merge_can_have_is_named(home, number):
    with pytest.raises(UsageError, match=f"there is no merge {number};"):
        undo(home, number)
