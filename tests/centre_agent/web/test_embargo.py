"""Whatever is later than the embargo's edge shows only as pictures."""

import io
from datetime import UTC

import obspy
import pytest

from centre_agent.config.site import SiteSettings
from centre_agent.earth.zones import JST
from centre_agent.formats.pmon import Trigger
from centre_agent.plots import style
from centre_agent.store import jobs
from centre_agent.store.catalogue import triggers
from centre_agent.web.workers import WorkerPool
from protocol.spans import Span
from protocol.times import SECOND, parse_time
from tests.site_support import LAST, NAME, NOW, PASSWORD, serving

NAMED = LAST.split("/")[-1]
TELLING = (NAMED, "139.111", "2026-03-01T02:0", "2026-03-01 11:00:00", "2026-02-10")
WINDOW = "start=2026-03-01&end=2026-03-02"


@pytest.fixture(scope="module")
def site(small_home, tmp_path_factory):
    with small_home(tmp_path_factory.mktemp("centre"), "site.embargo_years = 0") as home:
        with jobs.writing(home.engine) as session:
            on = NOW - 3590 * SECOND
            triggers.record(session, Trigger(on, on + SECOND, ()), Span(on, on + 9 * SECOND), "")
        with serving(home) as client:
            yield client


@pytest.mark.parametrize(
    ("settings", "place", "edge"),
    [
        (SiteSettings(embargo_years=1), JST, "1995-01-01T00:00+09"),
        (SiteSettings(embargo_years=1), UTC, "1994-01-01"),
        (SiteSettings(embargo_days=30), UTC, "1995-12-01"),
        (SiteSettings(embargo_years=0, embargo_days=30), JST, "1995-12-02T00:00+09"),
    ],
)
def test_each_january_releases_the_year_before_last(settings, place, edge):
    assert settings.released(parse_time("1995-12-31T15:00"), place) == parse_time(edge)


@pytest.mark.parametrize(
    "path",
    [
        *("en/index.html", "en/feed.xml", "en/search.html", "en/search.csv", "en/search.xml"),
        *(f"en/catalogue/{period}.html" for period in ("2026", "2026-03", "2026-03-01")),
        *(f"files/local/catalogue/2026-03.{ending}" for ending in ("csv", "xml")),
        *(
            f"en/{LAST}.html",
            f"files/{LAST}.xml",
            "en/tensor.html",
            f"en/tensor.html?event={NAMED}",
        ),
        *(f"fdsnws/event/1/query?{query}" for query in ("", "format=text", f"eventid={NAMED}")),
        *("fdsnws/availability/1/query", "fdsnws/availability/1/extent", "triggers"),
    ],
)
def test_numbers_reach_only_an_operator(visitor, path):
    def tells():
        text = visitor.get(path).text
        return any(words in text for words in TELLING if words not in path)

    assert not tells()
    visitor.log_in()
    assert tells()


@pytest.mark.parametrize(
    "path",
    [
        f"fdsnws/dataselect/1/query?{WINDOW}",
        *(f"en/waveforms?{WINDOW}&format={kind}" for kind in ("mseed", "sac", "win")),
        *(f"files/{LAST}.{ending}" for ending in ("mseed", "sac.zip", "section.png", "map.png")),
    ],
)
def test_samples_reach_only_an_operator(visitor, path):
    visitor.log_in()
    assert visitor.get(path).status_code == 200
    visitor.cookies.clear()
    assert visitor.get(path).status_code in (204, 403, 404)


def test_fdsn_gives_what_is_released_and_the_rest_for_a_password(visitor):
    def years(**options):
        reply = visitor.post(
            "fdsnws/dataselect/1/query", "XX * * BHZ 2020-01-01 2030-01-01", **options
        )
        return [trace.stats.starttime.year for trace in obspy.read(io.BytesIO(reply.content))]

    assert (years(), years(auth=(NAME, PASSWORD))) == ([2025], [2025, 2026])


def test_no_tensor_is_made_of_samples_that_are_held_back(visitor):
    query = "time=2025-12-31 23:55&latitude=35&longitude=139&run=1"
    assert [visitor.get(f"en/tensor.{end}?{query}").status_code for end in ("html", "pdf")] == [
        403
    ] * 2


def test_maps_come_at_once_but_no_search_can_feel_for_an_event(visitor):
    assert "2026 Jan · Feb Map Mar Map" in visitor.text("en/catalogue.html")
    march, april = (visitor.get(f"files/local/maps/2026-0{n}.png").content for n in (3, 4))
    assert len(march) != len(april)
    hit, miss = (
        visitor.get(f"en/search.png?{WINDOW}&minmagnitude={m}").content for m in (4.4, 4.6)
    )
    assert hit == miss


@pytest.mark.parametrize(
    ("name", "is_released"), [("2025-01", True), ("2026-03", False), ("latest", False)]
)
def test_a_map_counts_only_what_is_released(visitor, monkeypatch, name, is_released):
    def words(figure):
        return " ".join(text.get_text() for text in figure.axes[0].texts).encode()

    monkeypatch.setattr(style, "as_png", words)
    monkeypatch.setattr(WorkerPool, "_keep", lambda *_: None)
    assert (b"N = " in visitor.get(f"files/utc/maps/{name}.png").content) == is_released
    visitor.log_in()
    assert b"N = " in visitor.get(f"files/utc/maps/{name}.png").content
