"""The running centre: wires feeds, scheduler, lines and outbox together, a thread for each."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from urllib.parse import urlsplit

from centre_agent.dialup.dialler import Dialler
from centre_agent.dialup.directory import Directory, is_watching
from centre_agent.dialup.pulls import queue_pulls
from centre_agent.dialup.queue import SAC
from centre_agent.dialup.reception import Reception
from centre_agent.dialup.repair import queue_repairs
from centre_agent.events import findings
from centre_agent.events.folders import CUT, REFRESH, cut_event, fill_folder, refresh
from centre_agent.feeds.fdsn import Fdsn
from centre_agent.feeds.folder import Folder, Maildir
from centre_agent.feeds.imap import Imap
from centre_agent.feeds.serial import SerialListener, Spool
from centre_agent.home import Home
from centre_agent.live.batching import FLUSH_SECONDS
from centre_agent.live.drafts import JOURNAL, journal_files
from centre_agent.live.log import PACKED
from centre_agent.mail.alerts import post_daily_lists
from centre_agent.mail.courier import call_webhook, send_mail
from centre_agent.mail.outbox import MAIL, WEBHOOK
from centre_agent.monitoring.attention import raise_alarms
from centre_agent.seedlink.source import Source
from centre_agent.service.child import Child
from centre_agent.store import jobs
from centre_agent.store.archive import upkeep
from centre_agent.store.archive.repacking import Repacker
from centre_agent.store.catalogue.tensors import TENSOR
from centre_agent.store.jobs.runner import ClaimedJob
from centre_agent.watch import peers, windows
from protocol.calls import Start
from protocol.host.keeper import PortSupervisor
from protocol.host.portsettings import PortSettings
from protocol.host.tasks import Routine, Task, Tasks
from protocol.host.tcp import Address, Listener
from protocol.host.watchdog import notify
from protocol.times import DAY, LIMIT

log = logging.getLogger(__name__)

_MOST_CONNECTIONS = 256
_STALLED_SECONDS = 120.0  # of the scheduler, after which the watchdog is left to bite


class Addresses(NamedTuple):
    calls: str | None
    http: str | None
    seedlink: str | None


def serve(home: Home, addresses: Addresses, stopped: threading.Event) -> None:
    """Run until `stopped` is set, then hang up."""
    _ = home.regions  # a bad file should stop the start, and not the first earthquake
    home.serves_seedlink = bool(addresses.seedlink)
    with ExitStack() as stack:
        children = [stack.enter_context(closing(child)) for child in _children(home, addresses)]
        for child in children:
            child.wait_until_ready()
        _serve(home, addresses.calls, children, stopped)
    home.archiver.drain()


def look_after(home: Home) -> None:
    """A live day file is put in order only when its day is over, since that rewrites all of it."""
    now = home.clock()
    if pruned := list(upkeep.prune(home.archive, home.settings.archive, now)):
        log.info("removed %d day files, %.0f MB", len(pruned), sum(p.size for p in pruned) / 1e6)
    home.archive.tidy(before=now - DAY // 24)


def _serve(home: Home, listen: str | None, children: list[Child], stopped: threading.Event) -> None:
    listener = listen and Listener(
        Address.parse(listen), _MOST_CONNECTIONS, partial(_receive, home)
    )
    keepers = {m.port or "": _keeper(home, m) for m in home.settings.modem if m.answer}
    dialler = Dialler(home, keepers)
    sources = [Source(home, source) for source in home.settings.seedlink.source]
    tended: list[Dialler | SerialListener | Routine | Child | Source] = [
        dialler,
        *children,
        *sources,
    ]
    tended += [*_feeds(home), *_routines(home)]

    def troubles() -> dict[str, str]:
        found = {task.backoff.name: task.backoff.trouble for task in tended}
        found |= {port: keeper.trouble for port, keeper in keepers.items()}
        for child in children:
            found |= child.report.get("troubles", {})
        return {name: text for name, text in found.items() if text} | dialler.scheduler.troubles

    def counts() -> dict[str, dict[str, int]]:
        found = {source.backoff.name: dict(source.counts) for source in sources}
        for child in children:
            found |= child.report.get("counts", {})
        return found

    def feed_watchdog() -> None:
        if time.monotonic() - dialler.alive_at < _STALLED_SECONDS:
            notify("WATCHDOG=1")

    home.presence.troubles, home.presence.counts = troubles, counts
    home.presence.on_lapse = partial(dialler.scheduler.hang_up, "the database was out of reach")
    tasks: list[Task] = [*keepers.values(), *tended, Routine("watchdog", feed_watchdog, 5)]
    with home.presence.kept(serves=True):
        notify("READY=1")
        running = Tasks(tasks)
        log.info("the centre is running")
        try:
            if listener:
                listener.run(stopped)
            while not stopped.wait(1):
                pass
        finally:
            notify("STOPPING=1")
            running.stop()


def _children(home: Home, addresses: Addresses) -> Iterator[Child]:
    settings = home.settings
    # Even with no port any more, an earlier run's drafts have to be packed.
    has_drafts = home.live_log.bookmark(PACKED) or journal_files(home.path / JOURNAL)
    is_relaying = settings.win.port or settings.route or has_drafts
    is_detecting = is_watching(home)
    is_streaming = addresses.calls or settings.seedlink.source or Directory(home).live()
    if is_relaying or is_streaming or addresses.seedlink:
        home.live_log.create()
    if is_relaying or settings.win.table:
        yield Child(home, "relay")
    if is_detecting:
        yield Child(home, "detect")
    if addresses.seedlink:
        if home.released < LIMIT:
            log.warning("SeedLink has no login and so no embargo: keep its port from the public")
        yield Child(home, "seedlink", addresses.seedlink)
    if addresses.http:
        yield Child(home, "web", addresses.http)


def _keeper(home: Home, modem: PortSettings) -> PortSupervisor:
    return PortSupervisor(
        replace(modem, port=home.port(modem.port or "")), Reception(home, modem).terminal
    )


def _receive(home: Home) -> tuple[Start, Callable[[], None]]:
    reception = Reception(home, PortSettings(), unmetered=True)
    return reception.answer, reception.ended


def _feeds(home: Home) -> Iterator[SerialListener | Routine]:
    feeds = home.settings.bulletins
    for line in feeds.serial:
        spool = Spool(home, line)
        yield SerialListener(replace(line, port=home.port(line.port)), spool)
        yield Routine(f"the bulletins from {line.port}", spool.drain, 0.2)
    for folder in feeds.folder:
        yield Routine(f"the folder {folder.path}", Folder(home, folder).poll, folder.poll_seconds)
    for folder in feeds.maildir:
        yield Routine(f"the maildir {folder.path}", Maildir(home, folder).poll, folder.poll_seconds)
    for account in feeds.imap:
        yield Routine(f"IMAP on {account.host}", Imap(home, account).poll, account.poll_seconds)
    for service in feeds.fdsn:
        name = f"the event service on {urlsplit(service.url).hostname}"
        yield Routine(name, Fdsn(home, service).poll, service.poll_seconds)


def _routines(home: Home) -> Iterator[Routine]:
    def chores(name: str, kind: str, handler: Callable[[Home, ClaimedJob], None]) -> Routine:
        return Routine(name, home.chores(kind, partial(handler, home)).do_next, 0.5, longest=5)

    def on_cut(home: Home, chore: ClaimedJob) -> None:
        home.archiver.drain()
        cut_event(home, chore)

    def on_window(home: Home, chore: ClaimedJob) -> None:
        fill_folder(home, chore)
        findings.solve_again(home, chore)

    def on_trigger(home: Home, chore: ClaimedJob) -> None:
        home.archiver.drain()
        windows.follow_up(home, chore)

    def on_tensor(home: Home, chore: ClaimedJob) -> None:
        from centre_agent.tensor.solving import by_itself  # with SciPy, only if it is ever needed

        home.archiver.drain()
        by_itself(home, chore)

    yield chores("finding moment tensors", TENSOR, on_tensor)
    yield chores("writing SAC files", SAC, on_window)
    yield chores("solving triggers", windows.TRIGGER, on_trigger)
    yield chores("cutting event windows", CUT, on_cut)
    yield chores("rewriting event folders", REFRESH, refresh)
    for peer in home.settings.trigger.peer:
        name = f"the triggers of {urlsplit(peer.url).netloc}"
        yield Routine(name, partial(peers.poll, home, peer), peer.poll_seconds)
    if home.settings.mail:
        yield chores("sending mail", MAIL, send_mail)
    if any(each.webhook for each in home.settings.mailing_list):
        yield chores("calling webhooks", WEBHOOK, call_webhook)
    yield Routine("planning pulls", partial(queue_pulls, home), 5)
    yield Routine("the daily list", partial(post_daily_lists, home), 5)
    yield Routine("raising alarms", partial(raise_alarms, home), 30)
    yield Routine("looking for gaps", partial(queue_repairs, home), 900)
    yield Routine("looking after the archive", partial(look_after, home), 600)
    yield Routine("repacking day files", Repacker(home.archive, home.clock).step, 0.5)
    yield Routine("pruning the queue", lambda: jobs.prune(home.engine, home.clock()), 3600)
    if home.live_log.exists:
        yield Routine("logging live stations", home.batcher.flush, FLUSH_SECONDS, longest=5)
    yield Routine("archiving live data", home.archiver.step, 0.2)
