"""GET /triggers: our own, for other centres to save the same windows."""

from typing import Any

from fastapi import APIRouter, HTTPException, Query, Request
from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.home import Home
from centre_agent.store.catalogue import triggers
from centre_agent.store.schema import TriggerRow
from centre_agent.web.fdsn.routes import Released
from protocol.errors import SeisdialError
from protocol.times import LIMIT, parse_time

_AT_ONCE = 200


def trigger_routes(home: Home, released: Released) -> APIRouter:
    router = APIRouter()

    @router.get("/triggers")
    def listed(
        request: Request, after: int = Query(0, ge=0, lt=2**62), start: str = ""
    ) -> list[dict[str, Any]]:
        try:
            since = parse_time(start) if start else -LIMIT
        except (SeisdialError, ValueError) as error:
            raise HTTPException(400, str(error)) from None
        ours = select(TriggerRow).filter_by(source=triggers.OURS).order_by(TriggerRow.id)
        ours = ours.where(TriggerRow.start >= since, TriggerRow.end <= released(request))
        query = ours.where(TriggerRow.id > after).limit(_AT_ONCE)
        with Session(home.engine) as session:
            return [triggers.as_record(row) for row in session.scalars(query)]

    return router
