"""The live channels. Blocks carry an index into their list, so that arrays can do the rest."""

from typing import NamedTuple

import numpy as np

from centre_agent.store.inventory.win_channels import Numbering
from centre_agent.store.schema import WinChannel
from native import win, win_pack
from native.win import Batch
from protocol.streams import StreamId

MOST_CHANNELS = 40_000
_MOST_RESERVED = 10_000  # for the tables' numbers, so that no flood of others can shut them out


class LiveChannel(NamedTuple):
    scope: str
    number: int
    rate: int
    stream: StreamId
    row: WinChannel | None  # unless no table has it


class Channels:
    """One thread calls its methods. Others may read `known`, which only grows."""

    def __init__(self, numberings: dict[str, Numbering]) -> None:
        self.known: list[LiveChannel] = []
        self._indices: dict[tuple[str, int, int, StreamId], int] = {}
        self._rates = np.zeros(MOST_CHANNELS + 1, np.uint32)  # the last is for the index -1
        self.refused = 0  # blocks
        self.renumber(numberings)

    def renumber(self, numberings: dict[str, Numbering]) -> None:
        self.numberings = numberings
        self._latest = {scope: np.full(win.NUMBERS, -1, np.int32) for scope in numberings}
        listed = {(scope, n) for scope, numbering in numberings.items() for n in numbering.rows}
        self._awaited = listed - {(channel.scope, channel.number) for channel in self.known}

    def current(self) -> list[LiveChannel]:
        """Each number as it last came. For any thread."""
        return [
            self.known[n] for latest in self._latest.values() for n in latest[latest >= 0].tolist()
        ]

    def name(self, scope: str, batch: Batch) -> Batch:
        """Fills in each block's `channel`."""
        numbers, rates, latest = batch.blocks["number"], batch.blocks["rate"], self._latest[scope]
        indices = latest[numbers]
        for place in np.flatnonzero(self._rates[indices] != rates).tolist():
            number, rate = int(numbers[place]), int(rates[place])
            if self._rates[latest[number]] != rate:
                latest[number] = self._index(scope, number, rate)
            indices[place] = latest[number]
        batch.blocks["channel"] = indices
        self.refused += (refused := int(np.count_nonzero(indices < 0)))
        return batch.where(indices >= 0) if refused else batch

    def _index(self, scope: str, number: int, rate: int) -> int:
        numbering = self.numberings[scope]
        key = scope, number, rate, numbering.codes(number).at(rate)
        if key not in self._indices:
            is_awaited = (scope, number) in self._awaited
            reserved = 0 if is_awaited else min(len(self._awaited), _MOST_RESERVED)
            if len(self.known) + reserved >= MOST_CHANNELS or rate > win_pack.MAX_RATE:
                return -1
            self._awaited.discard((scope, number))
            self._indices[key], self._rates[len(self.known)] = len(self.known), rate
            self.known.append(LiveChannel(*key, numbering.rows.get(number)))
        return self._indices[key]
