"""Logging in and out."""

import re

from centre_agent.accounts import Accounts
from centre_agent.web.context import RequestContext, Resource
from centre_agent.web.render import page
from centre_agent.web.wire import RequestError

_OUR_PAGE = re.compile(r"console/[\w/-]+\.html", re.ASCII)


def login_page(context: RequestContext, refusal: RequestError | None = None) -> Resource:
    status, has_accounts = refusal.status if refusal else 200, bool(Accounts(context.home).names())
    return page(context, "console/login.html", status, refusal=refusal, has_accounts=has_accounts)


def log_in(context: RequestContext) -> Resource:
    assert context.live
    form, logins = context.form, context.live.logins
    try:
        if not (
            cookie := logins.open(context.client, form["name"], form.values.get("password", ""))
        ):
            raise RequestError("the name or the password is wrong", 403)
    except RequestError as error:
        return login_page(context, error)
    logins.close(context.cookie)
    onward = form["next"] if _OUR_PAGE.fullmatch(form["next"]) else "console/index.html"
    return context.redirect(onward, draft=form.values.get("draft"))._replace(cookie=cookie)


def log_out(context: RequestContext) -> Resource:
    assert context.live
    context.live.logins.close(context.cookie)
    return context.redirect("index.html")._replace(cookie="")
