"""The main paths in Debian's Chromium, on real records, against a real `run`."""

import json
import re
from contextlib import contextmanager

import obspy
import pytest
from playwright.sync_api import expect, sync_playwright

from hil.agents import Agent, wait_until
from tests.site_support import NAME, PASSWORD
from tests.support import shared_data, system_program

PHONE = {"width": 360, "height": 700}
DARK_PIXELS = """c => c.getContext("2d").getImageData(0, 0, c.width, c.height).data
    .filter((value, n, all) => n % 4 == 3 && value > 99 && all[n - 3] + all[n - 1] < 70).length"""
HAS_LOADED = """document.readyState == "complete"
    && [...document.images].every(i => i.complete || i.loading == "lazy")"""
UNSHOWN = "[...document.images].filter(i => !i.naturalWidth && i.loading != 'lazy').map(i => i.src)"
expect.set_options(timeout=120_000)


@contextmanager
def browsing(centre):
    """Fails at the end on any script error, failed picture, or request to another host."""
    with (centre.home / "centre.toml").open("a") as settings:
        settings.write("\n[http]\nplot_seconds = 120\n")  # the machine may be crowded
    program, faults = system_program("chromium", "chromium"), []
    with centre.running("--http", 0), sync_playwright() as playwright:
        url = centre.address("serving")
        flags = ["--disable-background-networking", "--disable-quic", "--disable-gpu"]
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        page = browser.new_context(base_url=url, locale="en-GB").new_page()
        page.set_default_timeout(120_000)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on(
            "request", lambda request: request.url.startswith(url) or faults.append(request.url)
        )
        yield page
        browser.close()
    assert faults == []


def assert_shown(page):
    """Its pictures have come, and it fits the window."""
    wait_until(lambda: page.evaluate(HAS_LOADED), "the pictures", 120)
    assert page.evaluate(UNSHOWN) == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def save(page, name):
    with page.expect_download() as download:
        page.get_by_role("link", name=name).or_(
            page.get_by_role("button", name=name, exact=True)
        ).first.click()
    return download.value.path()


def test_from_the_front_page_to_a_repick(tmp_path):
    data, centre = shared_data("detection/amatrice_2016"), Agent("centre", tmp_path / "centre")
    waveforms = sorted((data / "waveforms").glob("YR.ED[12]*"))
    centre.home.mkdir()
    (centre.home / "centre.toml").write_text('timezone = "Europe/Rome"')
    centre.run("import", data / "stations.csv", data / "model.csv", *waveforms)
    centre.run("detect", "--start", "2016-10-18T00:02:30", "--end", "2016-10-18T00:03:20")
    centre.run("operator", "add", NAME, input=PASSWORD)
    with browsing(centre) as page:
        name = walk_the_public_pages(page)
        page.set_viewport_size({"width": 1280, "height": 900})
        review(page, name, lambda: json.loads(centre.run("event", name, "--json")))


def walk_the_public_pages(page):
    page.set_viewport_size(PHONE)
    page.goto("/")
    assert_shown(page)
    for link in ("Catalogue", re.compile("^Oct"), re.compile(r"^18 ?\d"), "2016-10-18 02:02:50"):
        with page.expect_navigation():
            page.get_by_role("link", name=link).first.press("Enter")
        assert_shown(page)
    expect(page.get_by_role("heading", level=1)).to_contain_text("Central Italy Unreviewed")
    event = obspy.read_events(save(page, "QuakeML"))[0]
    assert (
        len(obspy.read(save(page, "miniSEED")))
        >= len({p.waveform_id.station_code for p in event.picks})
        > 9
    )

    page.get_by_role("link", name="日本語").click()
    page.get_by_role("link", name="UTC").click()
    expect(page.locator(".facts").first).to_contain_text("発震時刻2016-10-18 00:02:50")
    page.get_by_role("link", name="English").click()

    page.get_by_role("link", name="Stations").click()
    page.locator("svg.map").get_by_role("link", name="YR.ED10").click()
    page.get_by_role("link", name="2016-10-18").click()
    with page.expect_navigation():
        page.get_by_role("link", name="00", exact=True).click()
    page.set_viewport_size({"width": 1280, "height": 1200})
    assert_shown(page)
    box = (drum := page.locator(".drum")).bounding_box()
    for minutes, row in ((1, 0), (2.5, 1)):
        x, y = 0.06 + 0.92 * minutes / 5, 0.06 + 0.87 * (row + 2.5) / 16
        drum.click(position={"x": x * box["width"], "y": y * box["height"]})
    stream = obspy.read(save(page, "Download"))
    start, stats = obspy.UTCDateTime("2016-10-18T00:01"), stream[0].stats
    assert (len(stream), stats.starttime - start, stats.npts / 100) == pytest.approx(
        (3, 0, 390), abs=1.5
    )

    page.get_by_role("link", name="Search").click()
    page.get_by_label("From").fill("2016-10-18 00:02:48")
    page.get_by_label("To", exact=True).fill("2016-10-18 00:02:52")
    page.keyboard.press("Enter")
    expect(page.locator("#found")).to_contain_text("Earthquakes: 1")
    return save(page, "CSV").read_text().splitlines()[1].split(",")[0]


def review(page, name, state):
    def counting():
        return {
            (p["station"], p["phase"]): p
            for p in state()["picks"]
            if p["counts"] and p["is_usable"]
        }

    def x_of(seconds):
        start, end = map(float, canvas.get_attribute("data-view").split(","))
        return box["x"] + box["width"] * (seconds - start) / (end - start)

    def press(button, result):
        page.get_by_role("button", name=button, exact=True).click()
        expect(page.get_by_role("status").first).to_contain_text(result)

    before, origin = counting(), state()["origins"][0]
    station = next(s for s, phase in before if phase == "S" and (s, "P") in before)
    page.goto(f"/en/console/review/{name}.html")
    page.get_by_label("Name").fill(NAME)
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    page.locator("#station").select_option(station)
    page.locator("#band").select_option("1-10")
    expect(canvas := page.locator("canvas")).to_have_attribute("aria-busy", "false")
    assert canvas.evaluate(DARK_PIXELS) > 3000

    box, p = (
        canvas.bounding_box(),
        float(page.get_by_label(f"P {station}", exact=True).input_value()),
    )
    wide = x_of(p + 1) - x_of(p)
    canvas.press("+")
    assert x_of(p + 1) - x_of(p) == pytest.approx(2 * wide)
    page.mouse.move(x_of(p), box["y"] + 99)
    page.mouse.down()
    page.mouse.move(x_of(p + 0.2), box["y"] + 99, steps=3)
    page.mouse.up()
    page.get_by_label(f"S {station}", exact=True).fill("")
    press("Relocate", "relocated")
    after = counting()
    moved = obspy.UTCDateTime(after[station, "P"]["time"]) - obspy.UTCDateTime(
        before[station, "P"]["time"]
    )
    assert (moved, after[station, "P"]["author"]) == (pytest.approx(0.2, abs=0.015), NAME)
    assert before.keys() - after.keys() == {(station, "S")}
    assert state()["origins"][0]["s_readings"] == origin["s_readings"] - 1

    for key in ("Shift+ArrowRight",) * 6 + ("s",):
        canvas.press(key)
    press("Relocate", "relocated")
    assert counting()[station, "S"]["rank"] == "analyst"
    press("Reject", "rejected")
    press("Accept", "accepted")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Accepted here")

    page.on("dialog", lambda dialog: dialog.accept())
    for _ in range(4):  # two relocations and two verdicts
        page.get_by_role("link", name="Merges").click()
        page.locator("tbody a").first.click()
        press("Undo this merge", "undone")
    assert (counting(), state()["origins"]) == (before, [origin])
    page.set_viewport_size(PHONE)
    for link in ("Comparison", "Attention", "Queue", "Calls", "Review"):
        with page.expect_navigation():
            page.get_by_role("link", name=link, exact=True).click()
        assert_shown(page)


def test_an_inversion_from_an_event_s_page(tmp_path, greens_folder):
    data, centre = shared_data("source/2019-07-16-byron"), Agent("centre", tmp_path / "centre")
    (tmp_path / "event.csv").write_text(
        "time,lat,lon,depth,mag\n2019-07-16T20:11:01.47,37.8187,-121.7568,12.4,4.3"
    )
    centre.home.mkdir()
    (centre.home / "centre.toml").touch()
    centre.run("import", data / "stations.xml", data / "waveforms.mseed", tmp_path / "event.csv")
    (centre.home / "greens").symlink_to(greens_folder)
    with browsing(centre) as page:
        page.goto("/en/events/2019/07/20190716T201101.html")
        page.get_by_role("link", name="Invert for its moment tensor").click()
        expect(page.get_by_label("Latitude")).to_have_value("37.8187")
        for station in ("QRDG", "RUSS", "CVS", "SAO", "CMB", "MNRC"):
            page.get_by_label(f"BK.{station}").check()
        page.get_by_label("Band").select_option("0.02-0.05")
        page.get_by_label("Filter").select_option("zero-phase")
        page.get_by_label("Length").fill("150")
        page.get_by_role("button", name="Invert").click()
        expect(result := page.locator("#result")).to_contain_text("6 stations")
        assert_shown(page)
        assert result.bounding_box()["x"] > page.locator("form").bounding_box()["width"]
        text = result.inner_text()
        # mttime's example has Mw 4.36, and the planes 233/66/-6 and 326/84/-156.
        assert float(re.search(r"Mw\s+([\d.]+)", text)[1]) == pytest.approx(4.36, abs=0.1)
        assert any(abs(int(strike) - 233) < 12 for strike in re.findall(r"(\d+)° / \d+° /", text))
        assert save(page, "PNG").read_bytes()[:4] == b"\x89PNG"
        link = page.get_by_role("link", name="PDF").evaluate("a => a.href")
        assert page.request.get(link, timeout=120_000).body()[:5] == b"%PDF-"
    assert json.loads(centre.run("events", "--format", "json"))[0]["mw"] is None
