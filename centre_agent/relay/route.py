"""A route at work: live blocks are passed on as they come, or resampled once they are in order."""

import numpy as np

from centre_agent.earth.zones import zone
from centre_agent.formats.win import LocalClock
from centre_agent.relay.channels import MOST_CHANNELS, LiveChannel
from centre_agent.relay.outlet import Outlet
from centre_agent.relay.resample import Bank, filter_size
from centre_agent.relay.rules import Known, RouteRules
from native.win import Batch

_AS_IT_IS = -1  # else the rate that it is resampled to, or 0 if it is not taken
_MOST_WEIGHTS = 32_000_000  # of 8 bytes; each new rate needs a filter, and a sender names the rates


class LiveRoute:
    def __init__(self, rules: RouteRules, timezone: str) -> None:
        self.rules, route = rules, rules.route
        clock = LocalClock(zone(route.timezone or timezone))
        self.outlets = [Outlet(to, route, clock) for to in route.to]
        self._treatments = np.zeros(MOST_CHANNELS, np.int32)
        self._shares = np.zeros(MOST_CHANNELS, np.int32)
        self._learnt = 0
        self._banks: dict[tuple[int, int], Bank] = {}
        self._filters: set[tuple[int, int]] = set()  # the rates that may have a bank
        self._weights = 0

    def learn(self, channels: list[LiveChannel]) -> None:
        for index in range(self._learnt, len(channels)):
            scope, number, given, stream, _ = channels[index]
            if not self.rules.wants(stream, number):
                continue
            if rate := self.rules.rate_for(Known(stream, given, number, scope)):
                if rate != given and not self._affords(given, rate):
                    self.rules.refused[stream] = f"has {given} Hz, and no room is left for a filter"
                    continue
                self._treatments[index] = _AS_IT_IS if rate == given else rate
                self._shares[index] = self.rules.receivers(stream)[0]
        self._learnt = len(channels)

    def forward(self, batch: Batch, now: float) -> None:
        self.send(batch.where(self._treatments[batch.blocks["channel"]] == _AS_IT_IS), now)

    def resample(self, batch: Batch) -> list[Batch]:
        """For the recorder's thread, which has the blocks in order."""
        wanted, given = self._treatments[batch.blocks["channel"]], batch.blocks["rate"]
        made = []
        for rates in set(zip(given[wanted > 0].tolist(), wanted[wanted > 0].tolist(), strict=True)):
            if rates not in self._banks:
                self._banks[rates] = Bank(*rates)
            theirs = batch.where((given == rates[0]) & (wanted == rates[1]))
            made.append(self._banks[rates].feed(theirs))
        return made

    def send(self, batch: Batch, now: float) -> None:
        if len(batch.blocks):
            shares = self._shares[batch.blocks["channel"]]
            for share, outlet in enumerate(self.outlets):
                outlet.send(batch.where(shares == share) if self.rules.route.split else batch, now)

    def _affords(self, given: int, wanted: int) -> bool:
        if (given, wanted) not in self._filters:
            if (weights := self._weights + filter_size(given, wanted)) > _MOST_WEIGHTS:
                return False
            self._weights = weights
            self._filters.add((given, wanted))
        return True
