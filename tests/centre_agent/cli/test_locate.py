from dataclasses import replace

import pytest

from centre_agent.cli import main
from centre_agent.events.reports import Reports
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.picks import Pick, Rank
from tests.centre_support import open_home, quakes
from tests.support import T0


@pytest.mark.parametrize("is_reviewed", [False, True])
def test_a_mechanism_alone_leaves_the_hypocentre_its_authors(tmp_path, is_reviewed):
    """The polarities come with their rays, from stations whose places are not known."""
    theirs = Hypocentre(T0, 36, 138, 10, author="agency", reviewed=is_reviewed)
    picks = [
        Pick(
            f"XX.S{n}",
            "P",
            T0,
            polarity=(-1) ** (n // 3),
            azimuth=30 * n,
            takeoff=80,
            rank=Rank.ANALYST,
        )
        for n in range(12)
    ]
    with open_home(tmp_path, sites={}) as home:
        for report in (theirs, replace(theirs, picks=tuple(picks))):
            CatalogueWriter(home).submit(Reports(Bulletin("list", hypocentres=[report])))
        assert main(["-C", str(tmp_path), "locate"]) == 0
        h = quakes(home)[0].hypocentre
    assert (h.author, h.reviewed, h.latitude) == ("agency", is_reviewed, 36)
    assert h.mechanism
