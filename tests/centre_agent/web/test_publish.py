import re
from dataclasses import replace

import pytest

from centre_agent.config.site import SiteSettings
from centre_agent.events.review import Review
from centre_agent.events.writer import CatalogueWriter
from centre_agent.feeds.intake import Intake
from centre_agent.products.product import Picture
from centre_agent.store import setup
from centre_agent.web import routes
from centre_agent.web.context import Copy
from centre_agent.web.publish import LEDGER, publish
from protocol.times import DAY, SECOND
from tests.centre_support import quakes
from tests.site_support import LAST, NOW, NUMBER, crawl
from tests.support import noise, segment


@pytest.fixture(autouse=True)
def _undrawn(monkeypatch):
    """Each picture is its stamp. The live site's tests draw them all."""
    monkeypatch.setattr(Picture, "make", lambda self, home: self.stamp(home).encode())


def only_the_last(units):
    return [unit for unit in units if LAST.endswith(unit.name)]


def test_a_copy_is_whole_and_only_what_changes_is_written(small_home, tmp_path):
    def changes():
        """The files that a run writes or removes. After it, all are linked and no link is dead."""
        before = files()
        publish(home, folder, Copy(NOW - 30 * DAY, days=1))
        after = files()
        pages = crawl(lambda path: (folder / path).read_bytes(), "index.html", lambda path: True)
        assert pages.keys() == after.keys()
        assert not re.search(
            f"{NUMBER}|console|search\\.html".encode(),
            b"".join(pages[p] for p in pages if p.endswith(".html")),
        )
        return {path for path, _ in before.items() ^ after.items()}

    def files():
        found = (path for path in folder.rglob("*") if path.is_file() and path.name != LEDGER)
        return {str(path.relative_to(folder)): path.stat().st_mtime_ns for path in found}

    folder = tmp_path / "site"
    with small_home(tmp_path / "centre") as home:
        assert {
            f"ja-utc/{LAST}.html",
            f"files/{LAST}.sac.zip",
            "files/utc/catalogue/2025-12.csv",
        } <= changes()
        assert changes() == set()
        assert "2025" not in (folder / "en/feed.xml").read_text()  # those have no pages
        (folder / f"files/{LAST}.xml").unlink()
        assert changes() == {f"files/{LAST}.xml"}

        home.archive.add([segment(noise(400), NOW - 600 * SECOND, 20, "XX.NEAR..BHZ")])
        late = changes()
        assert "files/local/helicorders/XX.NEAR/2026-03-01T11.png" in late
        assert all("XX.NEAR" in path for path in late)

        Intake(home).take(b"time,lat,lon,depth,mag\n2026-02-20 00:00,35,139,9,2.2\n", "more")
        CatalogueWriter(home).submit(Review(quakes(home)[-1].id, None, "reject"))
        news = changes()
        assert {"en/catalogue/2026-02-20.html", "en/feed.xml", f"files/{LAST}.mseed"} <= news
        assert not (folder / f"en/{LAST}.html").exists()
        assert [path for path in news if "2025" in path] == []

        home.settings = replace(home.settings, site=SiteSettings(embargo_years=0))
        changes()
        assert [path for path in files() if re.search(r"events/2026|2026.*\.(csv|xml)", path)] == []
        assert "files/local/maps/2026-02.png" in files()


def test_what_an_interrupted_run_wrote_is_removed_under_embargo(small_home, tmp_path, monkeypatch):
    def answer(visit, real=routes.answer):
        if (folder / f"files/{LAST}.xml").exists():
            raise KeyboardInterrupt
        return real(visit)

    folder = tmp_path / "site"
    with small_home(tmp_path / "centre") as home:
        monkeypatch.setattr(routes, "answer", answer)
        with pytest.raises(KeyboardInterrupt):
            publish(home, folder, Copy(), only_the_last)
        home.settings = replace(home.settings, site=SiteSettings(embargo_days=30))
        publish(home, folder, Copy(), only_the_last)
    assert [path.name for path in folder.iterdir()] == [LEDGER]


def test_an_event_s_page_follows_an_import_of_aliases(small_home, tmp_path):
    def page():
        publish(home, tmp_path / "site", Copy(), only_the_last)
        return (tmp_path / f"site/en/{LAST}.html").read_text()

    with small_home(tmp_path / "centre") as home:
        Intake(home).take(b"event_id,station,phase,time\n1,THEIRS,P,2026-03-01T02:00:02\n", "picks")
        assert "<td>THEIRS</td>" in page()
        setup.import_table(home.engine, b"alias,station\nTHEIRS,XX.NEAR\n")
        assert "<td>XX.NEAR</td>" in page()


def test_another_s_site_is_left_alone(centre, tmp_path):
    assert "files written" in centre("publish", "ours")
    (tmp_path / "ours" / LEDGER).unlink()
    assert "holds another site" in centre("publish", "ours", status=2)
