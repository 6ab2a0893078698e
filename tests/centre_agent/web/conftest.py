import pytest

from centre_agent.feeds.intake import Intake
from protocol.times import DAY, SECOND
from tests.centre_support import Clock, open_home
from tests.site_support import EVENTS, HOSTILE, NOW, add_troubles, serving
from tests.support import noise, segment


@pytest.fixture(scope="session")
def small_home():
    """Makes a centre in Japan with five earthquakes, and records of the first and the last."""

    def make(path, settings=""):
        home = open_home(path, f'timezone = "Asia/Tokyo"\n{settings}', Clock(NOW))
        rows = "".join(
            f"{time},{north},{east},{depth},{size},{who}\n"
            for time, north, east, depth, size, who in EVENTS
        )
        Intake(home).take(f"time,lat,lon,depth,mag,author\n{rows}".encode(), HOSTILE)
        for start in (NOW - 400 * DAY - 60 * SECOND, NOW - 3660 * SECOND):
            home.archive.add(
                segment(noise(4000, n), start, 20, f"XX.NEAR..BH{c}") for n, c in enumerate("ZNE")
            )
        add_troubles(home, ["XX.NEAR", "XX.FAR", "XX.OCEAN"])
        return home

    return make


@pytest.fixture(scope="module")
def real_lanes():
    return ()


@pytest.fixture(scope="module")
def site(small_home, real_lanes, tmp_path_factory):
    with small_home(tmp_path_factory.mktemp("centre")) as home, serving(home, real_lanes) as client:
        client.home = home
        yield client


@pytest.fixture
def visitor(site):
    site.cookies.clear()
    return site


@pytest.fixture
def operator(site):
    if site.get("en/console/index.html", allow_redirects=False).status_code != 200:
        site.log_in()
    return site
