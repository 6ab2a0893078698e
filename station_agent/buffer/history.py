"""The times that a stream has recorded, fold by fold, and which of them its ring still holds."""

from collections.abc import Iterable

from protocol.chunk import Chunk
from protocol.segment import Segment
from protocol.spans import Span, SpanSet
from station_agent.buffer.pieces import Stretch
from station_agent.buffer.ringfile import Folds, covers

_MOST_GONE_SPANS = 1000


class History:
    """A centre may hold what is gone from here, so a time once recorded stays taken for good.

    It has no lock of its own. `slack` is the longest tear that is no gap.
    """

    def __init__(self, gone: Folds) -> None:
        self.gone = gone  # a fold's set is replaced, never changed, so a shallow copy is safe
        self._recorded: Folds = {}  # held or gone

    def begin_with(self, present: Folds, slack: int) -> None:
        """Take what the files hold. One that was damaged may have been mended since."""
        self._recorded = united([present, self.gone], slack)
        self.gone = without(self.gone, present)

    def held(self) -> Folds:
        return without(self._recorded, self.gone)

    def taken(self, fold: int) -> SpanSet:
        return self._recorded.get(fold, SpanSet())

    def has(self, chunk: Chunk) -> bool:
        return covers(self._recorded, chunk)

    def placed(self, segments: list[Segment]) -> list[Stretch]:
        """Each sample in the first fold where its time is free, in order of time."""
        placed, pending, fold = [], segments, 0
        while pending:
            taken = self.taken(fold)
            placed += [Stretch(fold, p) for item in pending for p in item.not_covered_by(taken)]
            pending = [part for item in pending for part in item.covered_by(taken)]
            fold += 1
        return sorted(placed, key=lambda stretch: stretch.segment.start)

    def record(self, fold: int, segment: Segment) -> None:
        self._recorded.setdefault(fold, SpanSet()).add(segment.span, segment.half_period)

    def lose(self, fold: int, span: Span) -> None:
        """To damage."""
        self.gone[fold] = self.gone.get(fold, SpanSet()) | SpanSet([span])

    def forget(self, fold: int, spans: SpanSet, slack: int) -> None:
        """For want of room. To keep the list short, the shortest gaps in it come to count too."""
        gone = (self.gone.get(fold, SpanSet()) | spans).bridged(slack)
        if len(gone) > _MOST_GONE_SPANS:
            gone = gone.coarsened(_MOST_GONE_SPANS // 2) - (self._recorded[fold] - gone)
            self._recorded[fold] |= gone
        self.gone[fold] = gone


def united(several: Iterable[Folds], slack: int) -> Folds:
    result: Folds = {}
    for folds in several:
        for fold, spans in folds.items():
            for span in spans:
                result.setdefault(fold, SpanSet()).add(span, slack)
    return result


def without(folds: Folds, others: Folds) -> Folds:
    return {fold: spans - others.get(fold, SpanSet()) for fold, spans in folds.items()}


def in_any_fold(folds: Folds) -> SpanSet:
    return SpanSet(span for spans in folds.values() for span in spans)
