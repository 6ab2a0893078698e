"""Sends what is in the outbox. An alert is written as it leaves, and so has the latest revision."""

import hashlib
import json
import logging
from email.message import EmailMessage
from email.utils import format_datetime, formataddr
from typing import Any

from sqlalchemy.orm import Session

from centre_agent.config.mail import MailServer
from centre_agent.earth.zones import local
from centre_agent.home import Home
from centre_agent.mail import alerts, requests, smtp
from centre_agent.net.http import HttpError, exchange
from centre_agent.store import catalogue
from centre_agent.store.jobs import State
from centre_agent.store.jobs.runner import ClaimedJob, HopelessError
from centre_agent.store.schema import Job
from protocol.errors import SeisdialError
from protocol.text import printable

log = logging.getLogger(__name__)

_LONGEST_LINE = 900  # letters; SMTP allows 998
_PASSING = (408, 425, 429)  # the client errors of HTTP that may not last


def send_mail(home: Home, chore: ClaimedJob) -> None:
    job, server = chore.job, home.settings.mail
    assert server
    if (content := _content(home, chore)) is None:
        return
    message = _message(home, server, job, content)
    with smtp.sent(server, home.path, message, job.detail["to"]) as refused:
        later = [name for name, refusal in refused.items() if not refusal.is_final]
        note = "; ".join(f"{name}: {refusal.reason}" for name, refusal in refused.items())
        if refused:  # only they are left for a further try
            reached = job.detail.get("reached", 0) + len(job.detail["to"]) - len(refused)
            job.detail = job.detail | {"to": list(refused), "reached": reached}
        if later:
            raise SeisdialError(note)
        chore.end(State.FAILED if refused and not job.detail["reached"] else State.DONE, note)
    log.log(
        logging.WARNING if refused else logging.INFO, "sent %s%s", job.key, note and f"; {note}"
    )


def call_webhook(home: Home, chore: ClaimedJob) -> None:
    job = chore.job
    urls = {each.name: each.webhook for each in home.settings.mailing_list}
    if not (url := urls.get(job.detail["list"])):
        raise HopelessError(f"the list {job.detail['list']} has no webhook")
    if (content := _content(home, chore)) is None:
        return
    body = json.dumps(content | {"id": _identity(job)}).encode()
    headers = {"Content-Type": "application/json", "Idempotency-Key": _identity(job)}
    try:
        exchange(url, body, headers, most=0)
    except HttpError as error:
        if error.status < 500 and error.status not in _PASSING:
            raise HopelessError(str(error)) from None
        raise
    chore.end()
    log.info("posted %s", job.key)


def _content(home: Home, chore: ClaimedJob) -> dict[str, Any] | None:
    job = chore.job
    if "request" in job.detail:
        return requests.reply(home, job.detail["request"])
    if job.event_id is None:
        return {name: job.detail[name] for name in ("topic", "subject", "text")}
    with Session(home.engine) as session:
        quake = catalogue.quake(session, job.event_id)
    if job.detail["list"] not in (each.name for each in alerts.audience(home, quake.hypocentre)):
        chore.end(State.CANCELLED, alerts.OUTDATED)
        return None
    return {"topic": "alerts", **alerts.alert(home, quake)}


def _identity(job: Job) -> str:
    """The same at every try, so that a receiver can drop a repeat."""
    return hashlib.sha256(f"{job.key} {job.created}".encode()).hexdigest()[:32]


def _message(home: Home, server: MailServer, job: Job, content: dict[str, Any]) -> EmailMessage:
    message, to = EmailMessage(), job.detail["to"]
    message["From"] = formataddr((printable(home.settings.name), server.sender))
    message["To"] = to[0] if len(to) == 1 else "undisclosed-recipients:;"
    message["Subject"] = printable(content["subject"])
    message["Date"] = format_datetime(local(home.clock(), home.settings.zone))
    message["Message-ID"] = f"<{_identity(job)}@{server.sender.partition('@')[2]}>"
    message["Auto-Submitted"] = "auto-replied" if "request" in job.detail else "auto-generated"
    message["X-Auto-Response-Suppress"] = "All"
    if original := job.detail.get("in_reply_to"):
        message["In-Reply-To"] = original
    text = content["text"]
    is_plain = text.isascii() and max(map(len, text.splitlines()), default=0) < _LONGEST_LINE
    message.set_content(text, cte="7bit" if is_plain else "quoted-printable")
    for name, kind, data in content.get("attachments", ()):
        message.add_attachment(data, *kind.split("/"), filename=name)
    return message
