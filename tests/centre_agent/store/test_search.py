import pytest
from sqlalchemy.orm import Session

from centre_agent.store.catalogue.searches import ORDERS, Search
from hil.bench.site import fill
from tests.centre_support import open_home, quakes

KEYS = {
    "time": lambda h: -h.time,
    "time-asc": lambda h: h.time,
    "magnitude": lambda h: (-h.magnitude, -h.time),
    "magnitude-asc": lambda h: (h.magnitude, -h.time),
}


@pytest.mark.parametrize("least", [1.1, 2.0])  # more than the sample, and fewer
def test_a_page_is_that_of_the_sorted_whole(tmp_path, database, least):
    search = Search(magnitude=(least, None), region="japAN")
    with open_home(tmp_path, database) as home, Session(home.engine) as session:
        fill(home, 3500, 1)
        found = [h for *_, h in quakes(home) if h.magnitude >= least and "JAPAN" in h.region]
        assert (len(found) > 2000) == (least < 2)
        for order in ORDERS:
            for first in (0, 150, 2100):
                count, page = search.page(session, order, first, 50)
                wanted = sorted(found, key=KEYS[order])[first:][:50]
                assert (count, [h for *_, h in page]) == (len(found), wanted)
            assert search.uncounted_page(session, order, first, 50) == page
