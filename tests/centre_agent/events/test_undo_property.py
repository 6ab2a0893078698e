"""Seeded histories of every kind of change, with undos of the latest and of earlier ones."""

import random
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import pytest
from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.detect.locator import UnlocatableError
from centre_agent.events.changes import Relocation, Undo
from centre_agent.events.findings import Detection, LatePicks
from centre_agent.events.relocation import Relocator
from centre_agent.events.reports import Reports
from centre_agent.events.review import PickEdit, Review
from centre_agent.events.tensors import TensorResult
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.hypocentre import Bulletin, Hypocentre, Magnitude
from centre_agent.formats.picks import Pick, Rank
from centre_agent.store import catalogue
from centre_agent.store.catalogue import merges
from centre_agent.store.schema import catalogue as tables
from protocol.errors import UsageError
from protocol.spans import Span
from protocol.times import HOUR, SECOND
from tests.centre_support import BOSO_TIME, open_home
from tests.event_support import SITES, p_time

STEPS = 40
SHOCKS = (0, HOUR)
TABLES = ("Event", "Origin", "MagnitudeRow", "PickRow", "TensorRow", "MomentTensor", "Decision")
# What may change in the records that an undo leaves.
DERIVED = {
    *("preferred", "superseded", "withdrawn", "event_type", "has_news", "is_outdated"),
    *("magnitude", "magnitude_type", "magnitude_author", "verdict_author", "verdict_time"),
}


class Changes:
    """Draws changes to two earthquakes."""

    def __init__(self, home, seed):
        self.home, self.random, self.relocator = home, random.Random(seed), Relocator(home)

    def draw(self):
        with Session(self.home.engine) as session:
            events = [quake.id for quake in catalogue.quakes(session, withdrawn=True)]
        makers = [self.event_list, self.agency_picks, self.detection, self.tensor]
        if events:
            self.event = self.random.choice(events)
            makers += [self.review] * 4 + [self.relocation, self.late_picks]
        return self.random.choice(makers)()

    def picks(self, shift, stations=SITES, **more):
        return tuple(
            Pick(station, "P", p_time(station) + shift + self.random.randrange(10**8), **more)
            for station in stations
        )

    def report(self, shift):
        draw, author = self.random, self.random.choice("AB")
        return Hypocentre(
            *(BOSO_TIME + shift + draw.choice([0, SECOND]), 35 + draw.choice([0, 0.1]), 139, 10),
            *(draw.choice([None, 3.0, 4.0]), "M", author),
            issued=draw.choice([None, BOSO_TIME + draw.randrange(4)]),
            reviewed=draw.random() < 0.5,
            withdrawn=draw.random() < 0.1,
            event_type=draw.choice(["", "", "earthquake", "quarry blast"]),
            other_magnitudes=draw.choice([(), (Magnitude(2.0, "mb", author),)]),
        )

    def some_shocks(self):
        return self.random.sample(SHOCKS, self.random.randint(1, 2))

    def event_list(self):
        return Reports(Bulletin("", hypocentres=list(map(self.report, self.some_shocks()))))

    def agency_picks(self):
        reports = []
        for shift in self.some_shocks():
            h, stations = (
                self.report(shift),
                self.random.sample(list(SITES), self.random.randint(2, 5)),
            )
            picks = self.picks(shift, stations, author=h.author, rank=Rank.AGENCY)
            reports.append(
                self.random.choice([replace(h, picks=picks), Hypocentre.of_picks(picks)])
            )
        return Reports(Bulletin("", hypocentres=reports))

    def detection(self):
        shift = self.random.choice(SHOCKS)
        found = replace(self.relocator.solver.solve(self.picks(shift)), evidence=9.0)
        share = Span(BOSO_TIME + shift, BOSO_TIME + shift + 30 * SECOND)
        return Detection([found] * (self.random.random() < 0.8), share, SITES, True)

    def tensor(self):
        mw, time = self.random.choice([4.0, 4.5, 5.0]), BOSO_TIME + self.random.choice(SHOCKS)
        return TensorResult(Hypocentre(time, 35, 139, 8, mw, "Mw", "Seisdial"), {"mw": mw})

    def shift(self):
        with Session(self.home.engine) as session:
            time = catalogue.quake(session, self.event).hypocentre.time
        return round((time - BOSO_TIME) / HOUR) * HOUR

    def late_picks(self):
        station = self.random.choice(list(SITES))
        return LatePicks(self.event, station, self.picks(self.shift(), [station]))

    def relocation(self):
        return Relocation([self.event])

    def review(self):
        draw, (pick,) = self.random, self.picks(self.shift(), [self.random.choice(list(SITES))])
        edits = [
            PickEdit(pick.station, "P", pick.time),
            PickEdit(pick.station, "P", polarity=draw.choice([-1, 1])),
            PickEdit(pick.station, "P", deletes=True),
        ]
        action = draw.choice(["", "relocate", "relocate", "accept", "accept", "keep", "reject"])
        edits = draw.sample(edits, draw.randint(0, 1)) if action in ("relocate", "accept") else []
        kind = "" if action else draw.choice(["earthquake", "explosion", "duplicate"])
        return Review(self.event, None, action, edits, kind, author=draw.choice(["ada", "ben"]))


def dump(home):
    """Every column of every row, by table and key."""
    with home.engine.connect() as connection:
        return {
            (name, row[0]): dict(row._mapping)
            for name in TABLES
            for row in connection.execute(select(getattr(tables, name).__table__))
        }


def without(rows, columns):
    return {key: {c: v for c, v in row.items() if c not in columns} for key, row in rows.items()}


def assert_sound(rows):
    """Each event has one preferred origin, which is the accepted one if there is any."""
    for event in (number for name, number in rows if name == "Event"):
        origins, decisions = (
            [
                row
                for (name, _), row in sorted(rows.items())
                if name == table and row["event_id"] == event
            ]
            for table in ("Origin", "Decision")
        )
        (preferred,) = (origin for origin in origins if origin["preferred"])
        last = next((row for row in reversed(decisions) if row["verdict"]), {"verdict": ""})
        assert preferred["verdict"] == last["verdict"]
        if last["verdict"] == "accepted":
            assert preferred["id"] == last["origin_id"]
        else:
            assert preferred["withdrawn"] or not preferred["is_outdated"]


def assert_only_undone(before, after, number):
    assert not [key for key, row in after.items() if row.get("merge_id") == number]
    for (name, key), row in before.items():
        owner = before["Origin", row["origin_id"]] if name == "MagnitudeRow" else row
        if name not in ("Event", "MomentTensor") and owner["merge_id"] != number:
            loose = {"is_outdated"} if name == "Decision" else DERIVED | {"verdict"}
            assert without({0: after[name, key]}, loose) == without({0: row}, loose)


def run(home, seed):
    changes, writer, seen = Changes(home, seed), CatalogueWriter(home), Counter()
    earlier = []  # the catalogue before each change, since an earlier one was last undone
    for _ in range(STEPS):
        before, dice = dump(home), changes.random.random()
        with Session(home.engine) as session:
            numbers = [summary.merge.id for summary in merges.listed(session)]
        if dice < 0.25 and earlier:
            writer.submit(Undo(numbers[0]))
            assert dump(home) == earlier.pop()
            seen["latest"] += 1
        elif dice > 0.88 and len(numbers) > 1:
            writer.submit(Undo(number := changes.random.choice(numbers[1:])))
            assert_only_undone(before, dump(home), number)
            earlier.clear()
            seen["earlier"] += 1
        else:
            with suppress(UnlocatableError, UsageError):
                earlier += [before] * len(writer.submit(changes.draw()).numbers)
        assert_sound(dump(home))
    with Session(home.engine) as session:
        numbers = [summary.merge.id for summary in merges.listed(session)]
    for number in changes.random.sample(numbers, len(numbers)):
        before = dump(home)
        writer.submit(Undo(number))
        assert_only_undone(before, dump(home), number)
        assert_sound(dump(home))
    assert dump(home) == {}
    return seen


@pytest.mark.parametrize("seed", [*range(10), 274, 280])
def test_undos_restore_the_catalogue_and_leave_everyone_elses_records(tmp_path, seed):
    with open_home(tmp_path, sites=SITES) as home:
        assert run(home, seed)["latest"]


def test_on_postgresql_too(tmp_path, postgres):
    with open_home(tmp_path, f'database = "{postgres.new_database()}"', sites=SITES) as home:
        assert run(home, 100).keys() == {"latest", "earlier"}
