"""What a station held when it was last asked, and what follows for the windows we want."""

from functools import lru_cache

from protocol import messages
from protocol.messages import Holding, Holdings, Message
from protocol.spans import Span, SpanSet
from protocol.times import LIMIT

_FAST = 10  # hertz


class Survey:
    def __init__(self, holdings: Holdings) -> None:
        self.streams = holdings.streams
        self._principal: dict[str, list[Holding]] = {}

    def named(self, channels: str) -> list[Holding]:
        return [held for held in self.streams if held.stream.matches_channel(channels)]

    def principal(self, channels: str) -> list[Holding]:
        """The streams that a window is wanted for. Slow ones only come along, and last longer."""
        if channels not in self._principal:
            named = self.named(channels)
            least = min(max((held.rate for held in named), default=0), _FAST)
            self._principal[channels] = [held for held in named if held.rate >= least]
        return self._principal[channels]

    def loss(self, channels: str, window: Span) -> str | None:
        """Why the station is known not to have any of the window, if it is."""
        streams = self.principal(channels)
        if window.length <= 0 or any(held.spans.overlapping(window) for held in streams):
            return None
        newest = max((held.spans.extent.end for held in streams if held.spans), default=-LIMIT)
        if newest < window.end:
            return None  # it may have been recorded since
        if self.has_overwritten(channels, window):
            return "the station has overwritten it"
        oldest = min(held.spans.extent.start for held in streams if held.spans)
        return "it lies before all that the station holds" if window.end <= oldest else None

    def has_overwritten(self, channels: str, window: Span) -> bool:
        return any(held.gone.overlapping(window) for held in self.principal(channels))

    def deadline(self, channels: str, window: Span) -> int:
        """When the first of the window's samples that are left will be overwritten."""
        times = [
            left.extent.start + held.keeps
            for held in self.principal(channels)
            if held.keeps and (left := SpanSet([window]) - held.gone.within(window))
        ]
        return min([*times, LIMIT])


def dump_survey(holdings: Holdings) -> bytes:
    return messages.encode(Message(0, holdings))


@lru_cache(4096)
def load_survey(station: str, data: bytes | None) -> Survey:
    body = messages.decode(data, station).body if data else None
    return Survey(body if isinstance(body, Holdings) else Holdings([]))
