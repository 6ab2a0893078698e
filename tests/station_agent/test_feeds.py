from pathlib import Path
from threading import Event

from station_agent.feeds import Feeds, Input
from station_agent.sources.source import Context


class Idle:
    def __init__(self):
        self.began, self.ended = Event(), Event()

    def segments(self, stop):
        self.began.set()
        stop.wait()
        self.ended.set()
        yield from ()


def inputs(**sources):
    return [Input(source, Context(name, "XX.TEST", Path())) for name, source in sources.items()]


def test_only_the_feeds_that_change_are_restarted():
    kept, old, unused, new = (Idle() for _ in range(4))
    feeds = Feeds(lambda segment: None)
    feeds.start(inputs(a=kept, b=old))
    assert kept.began.wait(60)
    assert old.began.wait(60)

    feeds.keep_only({"a"})
    feeds.start(inputs(a=unused, b=new))
    assert new.began.wait(60)
    assert (old.ended.is_set(), kept.ended.is_set(), unused.began.is_set()) == (True, False, False)

    feeds.stop()
    assert (kept.ended.is_set(), new.ended.is_set()) == (True, True)
    assert [feed.context.name for feed in feeds] == ["a", "b"]
