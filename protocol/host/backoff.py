"""Pacing for whatever must be tried again and again."""

import logging

from protocol.errors import SeisdialError, describe_error

log = logging.getLogger(__name__)


class Backoff:
    """The pause doubles with each failure. A trouble is logged once, and not at every try."""

    def __init__(self, name: str, first: float, longest: float) -> None:
        self.name, self._first, self._longest = name, first, longest
        self._pause = first
        self.trouble: str | None = None

    def failed(self, error: Exception) -> float:
        """Returns the seconds to wait."""
        cause = describe_error(error)
        trouble = cause if self.name in cause else f"{self.name}: {cause}"
        if trouble != self.trouble:
            is_bug = not isinstance(error, OSError | SeisdialError)
            log.error("%s; trying again", trouble, exc_info=error if is_bug else None)
        pause = self._pause
        self.trouble, self._pause = trouble, min(2 * pause, self._longest)
        return pause

    def worked(self) -> None:
        if self.trouble:
            log.info("%s works again", self.name)
        self.trouble, self._pause = None, self._first
