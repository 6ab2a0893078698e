"""Which of an event's origins is preferred."""

from centre_agent.store.schema import Origin


def best_of(origins: list[Origin]) -> Origin:
    """The latest word that stands, unless it is plainly the lesser. `origins` are as they came."""

    def is_later(a: Origin, b: Origin) -> bool:
        if a.issued and b.issued and a.issued != b.issued:
            return a.issued > b.issued
        return origins.index(a) > origins.index(b)

    def stands(origin: Origin) -> bool:
        return not origin.withdrawn and not any(
            other.withdrawn and _speaks_for(other, origin) and is_later(other, origin)
            for other in origins
        )

    if rejection := next(filter(is_rejection, origins), None):
        return rejection
    best, *rest = list(filter(stands, origins)) or [o for o in origins if o.withdrawn]
    for origin in rest:
        is_as_good = _worth(origin) == _worth(best)
        if _worth(origin) > _worth(best) or (is_as_good and is_later(origin, best)):
            best = origin
    return best


def is_rejection(origin: Origin) -> bool:
    """An operator's, which no report overrules."""
    return origin.is_own and origin.reviewed and origin.withdrawn


def _speaks_for(a: Origin, b: Origin) -> bool:
    """They have one author, or one URI."""
    has_same_uri = ":" in a.reference and a.reference == b.reference
    return has_same_uri or (a.author, a.is_own) == (b.author, b.is_own)


def _worth(origin: Origin) -> tuple[bool, ...]:
    is_placed, is_reviewed_here = origin.latitude is not None, origin.is_own and origin.reviewed
    return is_placed, is_reviewed_here, origin.magnitude is not None, origin.reviewed
