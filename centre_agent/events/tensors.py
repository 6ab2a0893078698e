"""A moment tensor as a change."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy.orm import Session

from centre_agent.events.changes import Addition, Change, ChangeContext, Subject
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.store.catalogue import tensors
from centre_agent.store.catalogue.origins import Method
from centre_agent.store.catalogue.preference import EventRecords


@dataclass(frozen=True)
class TensorResult(Change):
    """Its `centroid` becomes an origin only of an event that a tensor began, or begins now."""

    kind = "tensor"
    centroid: Hypocentre
    record: dict[str, Any]  # as `mt --json` prints it
    event: int | None = None

    def subjects(self, context: ChangeContext) -> Sequence[Subject]:
        return [self.event or self.centroid]

    def addition(
        self, session: Session, context: ChangeContext, subject: Subject, event: int | None
    ) -> Addition:
        if not event:
            return Addition(self.centroid, Method.TENSOR, tensor=self.record)
        records = EventRecords.of(session, event)
        ours = {origin.method for origin in records.current if origin.is_own}
        is_ours = ours == {Method.TENSOR} or records.preferred.is_outdated
        is_known = tensors.of(session, event) == json.loads(json.dumps(self.record))
        origin = records.as_news(self.centroid) if is_ours else None
        return Addition(origin, Method.TENSOR, tensor=None if is_known else self.record)
