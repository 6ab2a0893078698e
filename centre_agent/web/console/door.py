"""Logging in and out."""

import re

from centre_agent.accounts import Accounts
from centre_agent.web.render import page
from centre_agent.web.visit import Resource, Visit
from centre_agent.web.wire import RequestError

_OUR_PAGE = re.compile(r"console/[\w/-]+\.html", re.ASCII)


def login_page(visit: Visit, refusal: RequestError | None = None) -> Resource:
    status, has_accounts = refusal.status if refusal else 200, bool(Accounts(visit.home).names())
    return page(visit, "console/login.html", status, refusal=refusal, has_accounts=has_accounts)


def log_in(visit: Visit) -> Resource:
    assert visit.live
    form, logins = visit.form, visit.live.logins
    try:
        if not (cookie := logins.open(visit.client, form["name"], form.values.get("password", ""))):
            raise RequestError("the name or the password is wrong", 403)
    except RequestError as error:
        return login_page(visit, error)
    logins.close(visit.cookie)
    onward = form["next"] if _OUR_PAGE.fullmatch(form["next"]) else "console/index.html"
    return visit.redirect(onward, draft=form.values.get("draft"))._replace(cookie=cookie)


def log_out(visit: Visit) -> Resource:
    assert visit.live
    visit.live.logins.close(visit.cookie)
    return visit.redirect("index.html")._replace(cookie="")
