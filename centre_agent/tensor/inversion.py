"""From records to a moment tensor, in the time domain, after Dreger and Tsuruoka (2003)."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from centre_agent.earth.tensor import Tensor
from centre_agent.tensor import plan
from centre_agent.tensor.band import SCALE, Band
from centre_agent.tensor.fitting import DEVIATORIC, FULL, Equations, Fit, Indices, Window
from centre_agent.tensor.greens import Sampling, Traces, weights_at
from centre_agent.tensor.library import Library, rounded
from centre_agent.tensor.plan import LEAST_STATIONS, Request, Shifts
from centre_agent.tensor.records import FINE, Record
from centre_agent.tensor.solution import (
    LEAST_MW,
    MOST_MW,
    Solution,
    Spread,
    StationFit,
    Trial,
    is_unresolved,
)
from native.rays import Floats
from protocol.errors import SeisdialError
from protocol.streams import station_matches

SURFACE_SPEED = 3.3  # km/s, by which a function is moved from the grid's distance to the true one
_FIRST_GUESS = 5.0  # magnitude
_WORST_VR, _WORST_SIZE = 25.0, 2.5  # of a station that is kept
_WORST_LAG = 30.0  # points of VR behind the others
_WORST_SLIP = 1.4  # times its play, from the median shift
_HANDICAP = 8.0  # points of VR, on a fit that needs a wrong origin time, or what cannot be seen
_ANOTHER = 60.0  # degrees of Kagan angle


class NoRecordsError(SeisdialError):
    """There is too little to invert."""


class TooFewStationsError(NoRecordsError):
    def __init__(self, count: int, least: int, reasons: dict[str, str]) -> None:
        kinds = Counter(why.partition(":")[0] for why in reasons.values()).most_common(3)
        examples = (
            f"{next(s for s in sorted(reasons) if reasons[s].startswith(kind))}"
            f"{f' and {n - 1} more' if n > 1 else ''}: {kind}"
            for kind, n in kinds
        )
        causes = f" ({'; '.join(examples)})" if kinds else ""
        super().__init__(
            f"a moment tensor takes {least} usable stations, and there are {count}{causes}"
        )


class Prepared(NamedTuple):
    record: Record
    motion: Floats  # filtered, FINE samples to the step, with the components not used at zero
    components: str
    size: int  # samples in its window

    @property
    def weight(self) -> float:
        """On the amplitudes. It undoes the spreading of surface waves."""
        return math.sqrt(max(self.record.distance, 30) / 100)

    def shifted(self, shifts: Indices) -> Floats:
        """By shift, component and time."""
        places = shifts[:, None] + FINE * np.arange(self.size)
        return self.motion.take(places, axis=1, mode="wrap").transpose(1, 0, 2)

    def basis(self, functions: Traces, azimuth: float) -> Traces:
        """From filtered functions: by element, component and time."""
        weights = weights_at(azimuth) * [[[name in self.components]] for name in "ZRT"]
        rows = weights.transpose(1, 0, 2).reshape(18, -1).astype(np.float32)
        return np.reshape(rows @ functions[..., : self.size], (*functions.shape[:-2], 6, 3, -1))


def invert(
    records: Sequence[Record], unfit: dict[str, str], request: Request, library: Library
) -> Solution:
    """Band, stations and shifts follow the magnitude, so it is done again if that was misjudged."""
    if request.stations:
        records = [r for r in records if station_matches(r.station, request.stations)]
        unfit = {s: why for s, why in unfit.items() if station_matches(s, request.stations)}
        if not (records or unfit):
            raise NoRecordsError(
                f"there are no records of a station that matches {request.stations}"
            )
    magnitude = _FIRST_GUESS if request.magnitude is None else request.magnitude
    for _ in range(3):
        solution = _in_some_band(records, unfit, request, magnitude, library)
        guess, magnitude = magnitude, solution.best.tensor.mw
        if not LEAST_MW < magnitude < MOST_MW:
            break
        if abs(magnitude - guess) < 0.5 and request.bands(magnitude) == request.bands(guess):
            break
    solution.notes += _notes(solution, library)
    return solution


def prepare(
    records: Sequence[Record], request: Request, band: Band, magnitude: float, latest: float
) -> tuple[list[Prepared], dict[str, str]]:
    """`latest` is the greatest shift. Also gives the reasons for what is left out."""
    step, found, reasons = band.sampling(0).step, [], {}
    for record in records:
        motion = record.filtered(band, step)
        end = min(request.end(record, band, magnitude), record.end - latest - 2)
        lacking = (
            {} if request.stations else plan.noisy(record, motion, end, step / FINE)
        ) | record.lacking
        if end < record.distance / 3.6:
            reasons[record.station] = f"its window ends before its S waves: at {end:.0f} s"
        elif len(lacking) == 3:
            reasons[record.station] = lacking["Z"]
        else:
            reasons |= {f"{record.station} {name}": why for name, why in lacking.items()}
            motion[["ZRT".index(name) for name in lacking]] = 0
            used = "".join(name for name in "ZRT" if name not in lacking)
            found.append(Prepared(record, motion, used, int(end / step)))
    return found, reasons


def _in_some_band(
    records: Sequence[Record],
    unfit: dict[str, str],
    request: Request,
    magnitude: float,
    library: Library,
) -> Solution:
    least, options = 1 if request.stations else LEAST_STATIONS, []
    for band in request.bands(magnitude):
        allowed = Shifts.allowed(magnitude, band, np.array([plan.FARTHEST]))
        found, reasons = prepare(records, request, band, magnitude, allowed.delays[-1])
        sizes = np.array([np.abs(each.shifted(np.array([0]))).max() for each in found])
        reasons |= (
            plan.choose([each.record for each in found], sizes, request, magnitude) if found else {}
        )
        chosen = [each for each in found if each.record.station not in reasons]
        reasons = unfit | reasons
        options.append((chosen, band, reasons))
        if sum(len(each.components) for each in chosen) >= 2 * least and len(chosen) >= least:
            break
    else:
        chosen, band, reasons = max(options, key=lambda option: len(option[0]))
    if len(chosen) < least:
        whole = {name: why for name, why in reasons.items() if " " not in name}
        raise TooFewStationsError(len(chosen), least, whole)
    return _Inversion(chosen, request, band, magnitude, library).solution(reasons)


class _Inversion:
    def __init__(
        self,
        stations: list[Prepared],
        request: Request,
        band: Band,
        magnitude: float,
        library: Library,
    ) -> None:
        self._stations, self._request, self._band = stations, request, band
        self._depths = request.depths
        distances = np.array([each.record.distance for each in stations])
        step = band.sampling(0).step
        self._sampling = sampling = band.sampling(step * max(each.size for each in stations))
        allowed = Shifts.allowed(magnitude, band, distances)
        usual, strays, self._play = (np.rint(x * FINE / step).astype(int) for x in allowed)
        delays, reach = np.append(usual, strays), self._play.max()
        self._shifts = np.arange(delays.min() - reach, delays.max() + reach + 1)
        self._delays = delays - self._shifts[0]
        self._handicaps = np.where(np.isin(delays, usual), 0, _HANDICAP)
        functions = _functions(library, self._depths, distances, band, sampling, request.exact)
        self._bases = [p.basis(functions[:, n], p.record.azimuth) for n, p in enumerate(stations)]
        windows = [
            Window(
                each.weight * basis.reshape(len(basis), 6, -1),
                each.weight * each.shifted(self._shifts).reshape(len(self._shifts), -1),
            )
            for each, basis in zip(stations, self._bases, strict=True)
        ]
        self._equations = Equations(windows, FULL if request.full else DEVIATORIC)

    def solution(self, reasons: dict[str, str]) -> Solution:
        kept, dropped = np.arange(len(self._stations)), []
        while True:
            fits = self._equations.align(kept, self._delays, self._play)
            vr = np.array([f.vr - _HANDICAP * is_unresolved(self._depths, f.tensors) for f in fits])
            vr -= self._handicaps[:, None]
            start, depth = divmod(int(vr.argmax()), vr.shape[1])
            fit = fits[start]
            worst = None if self._request.stations else self._worst(kept, fit, depth)
            if worst is None:
                break
            dropped.append(self._stations[kept[worst[0]]].record)
            reasons[dropped[-1].station] = worst[1]
            kept = np.delete(kept, worst[0])
        bests = [fits[n] for n in vr.argmax(axis=0)]
        trials = [
            Trial(z, float(bests[n].vr[n]), _tensor(bests[n].tensors[n]))
            for n, z in enumerate(self._depths)
        ]
        history = fit.history[:, depth].tolist()
        # Many delays lead to the same shifts. These are at a limit only if they are for all.
        alike = [(each.shifts[depth] == fit.shifts[depth]).all() for each in fits]
        delay = min(
            self._delays[alike],
            key=lambda each: (np.abs(fit.shifts[depth] - each) / self._play[kept]).max(),
        )
        stations = self._station_fits(kept, fit, depth, delay)
        mechanism = trials[depth].tensor.mechanism
        rivals = (
            float(row.max())
            for each, row in zip(fits, vr, strict=True)
            if _tensor(each.tensors[row.argmax()]).mechanism.angle_to(mechanism) > _ANOTHER
        )
        return Solution(
            self._request,
            self._band,
            self._sampling.step,
            trials[depth],
            trials,
            history[: history.index(history[-1]) + 1],
            float(np.median([station.shift for station in stations])),
            stations,
            self._spread(kept, fit, trials[depth]),
            float(vr.max()) - max(rivals, default=0),
            self._equations.condition(kept, depth),
            {n: why for n, why in reasons.items() if " " not in n or n.split()[0] not in reasons},
            dropped,
            bool(self._handicaps[start]),
        )

    def _worst(self, kept: Indices, fit: Fit, depth: int) -> tuple[int, str] | None:
        """Each is judged by the others' tensor, since a loud one would bend its own to fit."""
        if len(kept) <= max(LEAST_STATIONS, len(self._stations) / 2):
            return None
        shifts, faults = fit.shifts[depth], []
        slips = np.abs(shifts - np.median(shifts)) / self._play[kept]
        for n, (tensors, others) in enumerate(self._without_each(kept, fit)):
            vr, size = self._equations.by_station(kept, depth, tensors[depth], shifts)[:, n]
            if slips[n] > _WORST_SLIP:
                why = "it fits only far out of step with the others: check its clock and polarity"
            elif not 1 / _WORST_SIZE < size < _WORST_SIZE:
                why = f"it is {size:.2g} times as large as the others predict"
            elif vr < min(_WORST_VR, others[depth] - _WORST_LAG):
                why = f"it does not fit the others: its VR is {vr:.0f}%"
            else:
                continue
            faults.append((others[depth], n, why))
        return max(faults)[1:] if faults else None

    def _without_each(self, kept: Indices, fit: Fit) -> Iterator[tuple[Floats, Floats]]:
        """Each depth's tensor and variance reduction, with one station after another left out."""
        for n in range(len(kept)):
            yield self._equations.solve(np.delete(kept, n), np.delete(fit.shifts, n, 1))

    def _spread(self, kept: Indices, fit: Fit, best: Trial) -> Spread | None:
        if len(kept) < 2:
            return None
        misses = []
        for tensors, vr in self._without_each(kept, fit):
            tensor, depth = _tensor(tensors[vr.argmax()]), self._depths[vr.argmax()]
            turn = tensor.mechanism.angle_to(best.tensor.mechanism)
            misses.append((turn, tensor.mw - best.tensor.mw, depth - best.depth))
        variances = (len(kept) - 1) * np.square(misses).mean(axis=0)
        variances[2] += np.diff(self._depths).max(initial=0) ** 2 / 12  # of the grid itself
        return Spread(*np.sqrt(variances).tolist())

    def _station_fits(self, kept: Indices, fit: Fit, depth: int, delay: int) -> list[StationFit]:
        tensor, shifts, found = fit.tensors[depth], fit.shifts[depth], []
        vrs = self._equations.by_station(kept, depth, tensor, shifts)[0]
        for n, shift, vr in zip(kept, shifts, vrs, strict=True):
            each, fine = self._stations[n], self._shifts[[shift]]
            seconds = float(fine[0] * self._sampling.step / FINE)
            is_at_limit = bool(abs(shift - delay) >= self._play[n])
            waves = each.shifted(fine)[0], np.tensordot(tensor, self._bases[n][depth], 1)
            found.append(
                StationFit(each.record, each.components, seconds, is_at_limit, float(vr), *waves)
            )
        return found


def _functions(
    library: Library,
    depths: list[float],
    distances: Floats,
    band: Band,
    sampling: Sampling,
    exact: bool,
) -> Traces:
    if exact:
        wanted = np.maximum(np.round(distances, 2), 1).tolist()
        return band.filtered(np.array(library.load(depths, wanted, sampling)), sampling)
    delays = (distances - rounded(distances)) / SURFACE_SPEED
    return band.filtered(library.nearest(depths, distances, sampling), sampling, delays[:, None])


def _tensor(elements: Floats) -> Tensor:
    return Tensor(*(SCALE * elements).tolist())


def _notes(solution: Solution, library: Library) -> list[str]:
    depth, trials, notes = solution.best.depth, solution.trials, []
    if depth in library.media[1:, 0]:
        notes.append(
            f"the source is on the boundary at {depth:g} km, and was put in the layer below"
        )
    if solution.is_astray:
        notes.append("the waves are far from their times: check the origin")
    if len(trials) > 1 and depth == trials[-1].depth:
        notes.append("the best depth is the greatest that was tried")
    if len(solution.stations) == LEAST_STATIONS:
        notes.append("with so few stations, the mechanism may be tens of degrees off")
    if depth <= 3:
        notes.append("so near the surface, Mxz and Myz are poorly resolved")
    if stuck := [fit.record.station for fit in solution.stations if fit.is_at_limit]:
        notes.append(f"the shifts of {', '.join(stuck)} are at their limits")
    remarks = defaultdict(list)
    for record in (fit.record for fit in solution.stations):
        remarks[record.doubt or record.remark].append(record.station)
    return notes + [f"{', '.join(names)}: {text}" for text, names in remarks.items() if text]
