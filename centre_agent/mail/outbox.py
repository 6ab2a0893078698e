"""The outbox: mail and webhook calls wait in the job table until a server has taken them."""

from typing import Any

from sqlalchemy.orm import Session

from centre_agent.config.mail import MailingList, Topic
from centre_agent.home import Home
from centre_agent.store import jobs

MAIL, WEBHOOK = "mail", "webhook"


def lists(home: Home, topic: Topic) -> list[MailingList]:
    return [each for each in home.settings.mailing_list if topic in each.topics]


def post(
    home: Home,
    session: Session,
    recipients: MailingList,
    key: str,
    content: dict[str, Any],
    event: int | None = None,
) -> bool:
    """`content` has a subject and a text, unless it is to be the event's alert.

    Nothing is posted twice under one key. Tells whether this was new.
    """
    key, now = f"{key} to {recipients.name}", home.clock()
    detail = content | {"list": recipients.name}
    by_mail = bool(recipients.to) and jobs.post(
        session, MAIL, key, now, event_id=event, detail=detail | {"to": recipients.to}
    )
    by_hook = bool(recipients.webhook) and jobs.post(
        session, WEBHOOK, key, now, event_id=event, detail=detail
    )
    return by_mail or by_hook
