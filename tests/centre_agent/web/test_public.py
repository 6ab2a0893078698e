"""The public pages and files, over HTTP."""

import csv
import io
import re
import zipfile
from collections import Counter
from html import unescape
from pathlib import Path
from urllib.parse import urljoin

import feedparser
import obspy
import pytest
from sqlalchemy import event

from centre_agent import web
from centre_agent.events.reports import Reports
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.picks import CLIPPED, Pick
from centre_agent.store.schema import Site
from centre_agent.store.schema.catalogue import MomentTensor, PickRow
from centre_agent.web.context import event_path
from centre_agent.web.words import japanese, retell
from hil.bench.site import fill
from protocol.times import SECOND
from tests.centre_support import Clock, open_home, quakes
from tests.site_support import HOSTILE, LAST, NOW, NUMBER, crawl, serving
from tests.support import noise, segment


@pytest.fixture(scope="module")
def real_lanes():
    """So that each public picture and download is once made by a real worker."""
    return "pictures", "downloads"


def test_every_link_leads_somewhere_and_no_secret_shows(visitor):
    def fetch(path):
        reply = visitor.get(path)
        assert reply.status_code == 200, path
        return reply.content

    def follows(path):  # the calendar and the drums go on for ever
        days = re.findall(r"/(\d{4}-\d\d-\d\d)(T\d\d)?\.", path)
        return (
            path.startswith(("ja/", "static", "files"))
            and all(d == "2026-03-01" and h in ("", "T11") for d, h in days)
            and (path.endswith(".html") or "maps/20" not in path)
        )

    pages = crawl(fetch, "ja/index.html", follows)
    assert len(pages) > 40
    everything = b"".join(pages.values())
    for secret in (NUMBER.encode(), bytes(range(32)).hex().encode(), b"ttyUSB"):
        assert secret not in everything
    assert [p for p, content in pages.items() if ".html" in p and b"<script>a" in content] == []


def test_the_door_follows_the_browser_s_language(visitor):
    assert visitor.get("", headers={"Accept-Language": "fr, ja;q=0.8, en;q=0.5"}).url.endswith(
        "/ja/index.html"
    )
    assert visitor.get("en").url.endswith("/en/index.html")


def test_the_latest_is_marked_as_unreviewed_and_timed_by_either_clock(visitor):
    assert re.search(
        "latest earthquake Unreviewed 4.5 Near S. Coast.* 2026-03-01 11:00:00.00 JST",
        visitor.text("en/index.html"),
    )
    assert re.search("未確認 4.5 .* 2026-03-01 02:00:00.00 UTC", visitor.text("ja-utc/index.html"))


def test_a_day_is_that_of_the_edition_s_zone(visitor):
    assert "Earthquakes: 2 " in visitor.text("en/catalogue/2026-03-01.html")
    assert "Earthquakes: 1 " in visitor.text("en-utc/catalogue/2026-03-01.html")
    assert re.search(
        "2026 Jan · Feb 1 Mar 2 .* 2025 Jan 1 .* Dec 1", visitor.text("en/catalogue.html")
    )


@pytest.mark.parametrize(
    ("query", "sizes"),
    [
        ("", [4.5, 2.0, 3.0, 6.1, 5.0]),
        ("order=magnitude&minmagnitude=４,5", [6.1, 5.0, 4.5]),
        ("start=2026-02&end=2026/03/01 06:00&order=time-asc", [3.0, 2.0]),
        ("end=2025", [6.1, 5.0]),
        ("minlongitude=170&maxlongitude=-170", [6.1]),
        ("region=fiji", [6.1]),
        ("region=%25", []),
        ("mindepth=40&maxdepth=100&status=automatic", [3.0]),
        ("status=reviewed", []),
    ],
)
def test_a_search_gives_the_same_as_page_csv_and_quakeml(visitor, query, sizes):
    shown = re.findall(r'class="mag m\d">(.*?)<', visitor.get(f"en/search.html?{query}").text)
    rows = csv.DictReader(io.StringIO(visitor.get(f"en/search.csv?{query}").text))
    events = obspy.read_events(io.BytesIO(visitor.get(f"en/search.xml?{query}").content))
    assert list(map(float, shown)) == [float(row["magnitude"]) for row in rows] == sizes
    assert [each.preferred_magnitude().mag for each in events] == sizes


def test_pages_hold_each_event_once(tmp_path, database):
    with open_home(tmp_path, database, Clock(NOW)) as home, serving(home) as client:
        fill(home, 4000, 1)
        client.log_in()
        for first in ("search.html?start=2025-06&end=2025-06", "catalogue/2025-06.html"):
            found, path = [], f"en/{first}"
            while path:
                text = client.get(path).text
                found += re.findall(r"events/2025/06/(.*?).html", text)
                onward = re.search(r'rel="next" href="([^"]*)">Next', text)
                path = onward and urljoin(f"/{path}", unescape(onward[1]))[1:]
            assert sorted(found) == [q.name for q in quakes(home) if q.name.startswith("202506")]
            assert len(found) > 200
        assert "Earthquakes: " in client.text("en/search.html?region=Honshu&order=magnitude")
        for page in (
            "index",
            "catalogue",
            "stations",
            "console/index",
            "console/calls",
            "console/queue",
            "console/review",
            "console/compare",
        ):
            assert client.get(f"en/{page}.html").status_code == 200


def test_an_event_s_page_reads_each_thing_once(visitor):
    def note(connection, cursor, statement, *_):
        tables.update(re.findall(r"FROM (\w+)", statement))

    tables = Counter()
    event.listen(visitor.home.engine, "before_cursor_execute", note)
    visitor.text(f"en/{LAST}.html")
    event.remove(visitor.home.engine, "before_cursor_execute", note)
    assert [tables[each.__tablename__] for each in (Site, PickRow, MomentTensor)] == [1, 1, 1]


def test_outside_text_stays_text(visitor):
    rows = csv.DictReader(io.StringIO(visitor.get("files/local/catalogue/2026-03.csv").text))
    assert [row["author"] for row in rows] == ["'=1+1", HOSTILE]
    assert HOSTILE in visitor.text(f"en/{LAST}.html")
    reply = visitor.get(f'en/search.html?region={HOSTILE}&start="{HOSTILE}')
    assert "<script>alert" not in reply.text
    assert "default-src 'self'" in reply.headers["Content-Security-Policy"]


def test_the_feed_is_atom(visitor):
    feed = feedparser.parse(visitor.get("en/feed.xml").content)
    assert (feed.bozo, feed.version, len(feed.entries)) == (False, "atom10", 5)
    assert feed.entries[0].link == f"{visitor.url}/en/{LAST}.html"
    assert feed.entries[0].title.endswith("(Unreviewed)")


def test_an_event_s_downloads_hold_its_samples(visitor, tmp_path):
    mseed = obspy.read(io.BytesIO(visitor.get(f"files/{LAST}.mseed").content)).sort()
    assert (
        mseed.select(channel="BHZ")[0].data.tolist() == noise(4000)[1000:][: len(mseed[0])].tolist()
    )
    for kind in ("sac", "win"):
        zipfile.ZipFile(io.BytesIO(visitor.get(f"files/{LAST}.{kind}.zip").content)).extractall(
            tmp_path
        )
    for found in (obspy.read(tmp_path / "*.sac"), obspy.read(tmp_path / "*.win", "WIN")):
        assert sorted(t.data.tolist() for t in found) == sorted(t.data.tolist() for t in mseed)
    assert obspy.read(tmp_path / "*Z*.sac")[0].stats.sac.mag == 4.5


def test_a_helicorder_is_drawn_again_only_when_late_data_comes(visitor):
    path = "files/local/helicorders/XX.NEAR/2026-03-01T10.png"
    before = visitor.get(path)
    known = {"If-None-Match": before.headers["ETag"]}
    visitor.home.archive.add([segment(noise(99), NOW - 600 * SECOND, 20, "XX.NEAR..BHZ")])
    assert visitor.get(path, headers=known).status_code == 304
    visitor.home.archive.add([segment(noise(4000), NOW - 6000 * SECOND, 20, "XX.NEAR..BHZ")])
    after = visitor.get(path, headers=known)
    assert (after.status_code, after.content[:4]) == (200, b"\x89PNG")
    assert after.content != before.content


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("en/search.html?minmagnitude=nan", 400, "from -6 to 10"),
        ("ja/search.html?start=2026-03&end=2025", 400, "終了は開始より後"),
        ("en/search.html?page=1e30", 400, "Search"),
        ("en/search.csv?order=size", 400, "order: choose from time"),
        ("en/waveforms?start=2026-03-01", 400, "end: this is needed"),
        ("en/waveforms?start=2020&end=2020", 404, "has none of it"),
        ("en/tensor.html?time=2020&latitude=0&longitude=0&run=1", 422, "no broadband records"),
        ("en/tensor.html?time=2020&run=1", 400, "this is needed"),
        ("en/catalogue/2026-13.html", 404, "no such page"),
        ("en/catalogue/9999.html", 404, "no such page"),
        ("en/catalogue/2026-03/2.html", 404, "no such page"),
        ("en/stations/XX.NONE.html", 404, "no such page"),
        ("en/stations/XX.NEAR/2026-03-01T24.html", 404, "no such page"),
        ("files/stations/%2E%2E/map.png", 404, "no such page"),
        ("static/..%2Fja.toml", 404, "no such page"),
        ("en/events/2026/03/%00.html", 404, "no such page"),
        ("fr/index.html", 404, "no such page"),
    ],
)
def test_mistakes_are_named(visitor, path, status, words):
    assert words in visitor.text(path, status)


@pytest.mark.parametrize("day", ["2026/2/10", "20260210", "2026年2月10日", "2026-2-10"])
def test_a_day_may_be_spelt_in_the_usual_ways(visitor, day):
    page = visitor.get("en/search.html", params={"start": day, "end": day}).text
    assert set(re.findall(r"events/[\d/]+/(\w+)\.html", page)) == {"20260210T000000"}


def test_a_comma_that_may_mark_thousands_is_not_guessed_at(visitor):
    assert "write a number" in visitor.get("en/search.html?maxdepth=1,000").text
    assert "write a number" not in visitor.get("en/search.html?maxdepth=10,5").text


def test_the_other_clock_shows_the_same_hour(visitor):
    page = visitor.get("en/stations/XX.NEAR/2026-03-01T11.html").text
    assert "en-utc/stations/XX.NEAR/2026-03-01T02.html" in page


def test_all_the_words_are_translated_and_none_is_left_over():
    folder = Path(web.__file__).parent
    templates = "".join(path.read_text() for path in (folder / "templates").rglob("*.*"))
    used = {words for _, words in re.findall(r"""\b_\((["'])(.+?)\1[,)]""", templates)}
    known = japanese()["words"]
    assert used - known.keys() == set()
    assert [
        w for w in known.keys() - used if f'"{w}"' not in (folder / "render.py").read_text()
    ] == []
    for english, wording in (known | japanese()["messages"]).items():
        assert set(re.findall(r"{\w+}", wording)) <= set(re.findall(r"{\w+}", english))


def test_a_message_is_translated_in_its_parts():
    assert retell("ja", "XX.A: its clock is 4.2 s ahead") == "XX.A: 時計が 4.2 秒進んでいます"
    assert retell("ja", "nothing like {this}") == "nothing like {this}"


def test_an_event_s_page_says_which_channels_are_clipped(tmp_path):
    time = NOW - 86400 * SECOND
    clipped = Pick("XX.NEAR", "IAML", time, channel=".HHE", is_usable=False, note=CLIPPED)
    report = Hypocentre(time, 36, 139, 8, picks=(Pick("XX.NEAR", "P", time), clipped))
    with open_home(tmp_path / "home", clock=Clock(NOW)) as home:
        CatalogueWriter(home).submit(Reports(Bulletin("test", hypocentres=[report])))
        with serving(home) as visitor:
            page = visitor.get(f"en/{event_path(quakes(home)[0].name)}.html").text
    assert "Clipped, and so left out of the magnitude: XX.NEAR..HHE" in page
