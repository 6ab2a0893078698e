"""The queue and the call log."""

import math

from sqlalchemy import ColumnElement, func, select, true

from centre_agent.dialup import queue
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.limits import allowance
from centre_agent.dialup.listing import is_current, listed_jobs
from centre_agent.dialup.turns import WINDOW
from centre_agent.store import jobs
from centre_agent.store.jobs import OPEN, State
from centre_agent.store.schema import Call, Job
from centre_agent.web.context import RequestContext, Resource
from centre_agent.web.render import ROWS, Pages, page
from centre_agent.web.wire import RequestError
from protocol.messages import Priority

KINDS = (WINDOW, "mail", "webhook", "sac", "trigger", "cut", "tensor", "folder")


def jobs_page(context: RequestContext) -> Resource:
    home, form = context.home, context.form
    shown: dict[str, ColumnElement[bool]] = {
        "": is_current(home.clock()),
        "open": Job.state.in_(OPEN),
        "failed": Job.state == State.FAILED,
        "all": true(),
    }
    which = shown[form.choice("show", shown)] & (Job.kind == form.choice("kind", KINDS))
    which &= Job.station == form["of"] if form["of"] else true()
    with context.session() as session:
        pages = Pages(form.page(), session.scalar(select(func.count()).where(which)) or 0)
    order = Job.state != State.FAILED, Job.ended.is_not(None), Job.ended.desc(), Job.priority.desc()
    form.suggest(channels="*", priority=int(Priority.NORMAL))
    return page(
        context,
        "console/queue.html",
        jobs=listed_jobs(home, which, *order, first=pages.first, most=ROWS),
        pages=pages,
        kinds=KINDS,
        stations=[entry.station for entry in Directory(home).entries()],
    )


def change_job(context: RequestContext) -> Resource:
    """The button's name says what to do, and its value with which job."""
    form, home = context.form, context.home
    action = "retry" if form["retry"] else "cancel"
    which = Job.id == int(form.number(action, 1, 2**53, needed=True) or 0)
    form.check()
    with jobs.writing(home.engine) as session:
        if action == "retry":
            changed = queue.retry(home, session, which)
        else:
            changed = queue.cancel(home, session, which, queue.BY_OPERATOR)
    if not changed:
        raise RequestError("the job has moved on meanwhile; load the queue again", 409)
    kept = {name: form[name] for name in ("kind", "show", "of", "page")}
    return context.redirect("console/queue.html", done=action, **kept)


def fetch(context: RequestContext) -> Resource:
    form = context.form
    window, channels = form.window(), form.globs("channels")
    priority = form.number("priority", 0, 100, needed=True)
    if form["station"] not in (entry.station for entry in Directory(context.home).entries()):
        form.errors["station"] = "this station cannot be called"
    if form.errors:
        return jobs_page(context)
    queue.insist(context.home, form["station"], window, channels, int(priority or 0))
    return context.redirect("console/queue.html", done="fetch")


def calls(context: RequestContext) -> Resource:
    form, today = context.form, context.around(context.home.clock())
    month = context.period(form["month"], "month") if form["month"] else today.whole("month")
    during = (Call.started >= month.span.start) & (Call.started < month.span.end)
    which = during & (Call.station == form["of"] if form["of"] else true())
    seconds = func.sum(Call.seconds)
    seconds_today = func.coalesce(seconds.filter(Call.started >= today.span.start), 0)
    sums = select(Call.station, func.count(), seconds, seconds_today, func.sum(Call.samples))
    sums = sums.where(during).group_by(Call.station).order_by(Call.station)
    with context.session() as session:
        rows = session.execute(sums).all()
        pages = Pages(form.page(), session.scalar(select(func.count()).where(which)) or 0)
        latest = select(Call).where(which).order_by(Call.started.desc(), Call.id.desc())
        listed = session.scalars(latest.offset(pages.first).limit(ROWS)).all()
    is_now = month.span.end > today.span.start
    left = {station: allowance(context.home, station).seconds for station, *_ in rows if is_now}
    return page(
        context,
        "console/calls.html",
        month=month,
        is_now=is_now,
        totals=[(*row, int(samples)) for *row, samples in rows],  # a Decimal, from PostgreSQL
        left={
            station: max(seconds, 0) for station, seconds in left.items() if math.isfinite(seconds)
        },
        calls=listed,
        pages=pages,
    )
