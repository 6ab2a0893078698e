"""The centre is killed before each of its commits in turn, and then started again."""

from functools import partial
from itertools import count

import numpy as np
import obspy
import pytest
from sqlalchemy import event

from centre_agent.config.feeds import FolderFeed
from centre_agent.dialup.queue import window_of
from centre_agent.events.folders import fill_folder
from centre_agent.feeds.folder import Folder
from centre_agent.mail.courier import send_mail
from centre_agent.store.schema import Job
from hil.network import Network
from protocol.times import SECOND
from tests.centre_support import BOSO, BOSO_TIME, PostOffice, quakes, rows, windows
from tests.support import noise

SETTINGS = """
window = {short = 20, long = 20}
modem = [{port = "m"}]
mailing_list = [{name = "duty", to = ["duty@net.example"]}]
"""


class Killed(BaseException):
    pass


def work(network, home):
    feed = Folder(home, FolderFeed("../in"))
    mail, sac = (
        home.chores("mail", partial(send_mail, home)),
        home.chores("sac", partial(fill_folder, home)),
    )
    for _ in range(5):
        feed.poll()
        mail.do_next()
        sac.do_next()
        network.run(3)


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_no_request_is_lost_and_an_alert_repeats_only_if_its_record_was(tmp_path, kind, request):
    repeats = 0
    with PostOffice(tmp_path) as office:
        for fatal in count(1):
            (folder := tmp_path / str(fatal) / "in").mkdir(parents=True)
            (folder / "bulletin").write_text(BOSO)
            url = request.getfixturevalue(kind).new_database() if kind == "postgres" else "../db"
            settings = f'database = "{url}"\nshared = ".."\n{SETTINGS}{office.settings}'
            network = Network(folder.parent, settings, BOSO_TIME + 60 * SECOND, training=1)
            network.add_station("XX.A", (35, 139), {"BHZ": (20, noise(999))})
            office.received.clear()

            def strike(_, commits=count(1), fatal=fatal):  # noqa: B008
                if next(commits) >= fatal:
                    raise Killed

            with network.home as home:
                event.listen(home.engine, "commit", strike)
                try:
                    work(network, home)
                    break
                except Killed:
                    network.kill(*network.schedulers)
            with network.add_host("again", settings) as home:
                states = [job.state for job in rows(home, Job, kind="mail")]
                was_unrecorded = (len(office.received), states) == (1, ["running"])
                for _ in range(4):
                    network.seconds += 25
                    home.presence.beat(network.seconds)
                work(network, home)
                (job,), (quake,), (stock,) = windows(home), quakes(home), network.stocks.values()
                (trace,) = obspy.read(folder.parent / "events" / quake.name / "*.sac")
                assert np.array_equal(trace.data, stock.truth(window_of(job)).samples)
                assert {job.state for job in rows(home, Job) if job.kind != "tensor"} == {"done"}
            assert len(office.received) == 1 + was_unrecorded
            repeats += was_unrecorded
    assert (repeats, fatal > 12) == (1, True)
