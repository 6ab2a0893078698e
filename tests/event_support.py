"""A small network, an agency's reports of an earthquake under it, and an operator's changes."""

from sqlalchemy.orm import Session

from centre_agent.earth.geodesy import distance_km
from centre_agent.events.changes import Undo
from centre_agent.events.review import Review
from centre_agent.events.writer import CatalogueWriter
from centre_agent.feeds.intake import Intake
from centre_agent.formats.metadata import Position
from centre_agent.store import catalogue
from centre_agent.store.catalogue import history, readings
from centre_agent.store.inventory.names import Names
from protocol.times import SECOND
from tests.centre_support import BOSO_TIME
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


def bulletin(magnitude=4.0, late=0):
    arrivals = (arrival(station[3:], p_time(station) + late) for station in SITES)
    return deck(hypocentre(BOSO_TIME, 35, 139, 10, magnitude), *arrivals)


def take(home, text, author=""):
    result = Intake(home, author=author).take(text.encode(), "test")
    return "; ".join([result.summary, *result.remarks])


def event(home):
    """The only one, listed or not."""
    with Session(home.engine) as session:
        (quake,) = catalogue.quakes(session, withdrawn=True)
    return quake


def revision(home):
    with Session(home.engine) as session:
        return history.revision(session, event(home).id)


def picks(home):
    with Session(home.engine) as session:
        found = readings.standing(session, event(home).id, Names(session))
    return {(pick.station, pick.phase): pick for pick in found}


def review(home, action="", *edits, by="ada", on=None, **more):
    return CatalogueWriter(home).submit(
        Review(event(home).id, on, action, edits, author=by, **more)
    )


def undo(home, number):
    return CatalogueWriter(home).submit(Undo(number, "una"))
