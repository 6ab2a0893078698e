"""A day's spectra, beside the Earth's free oscillations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from centre_agent.earth.modes import SPHEROIDAL
from centre_agent.plots.style import GREY, INK, RED
from native.rays import Floats

BAND = 1.0, 5.0  # millihertz


class Spectrum(NamedTuple):
    label: str
    millihertz: Floats
    amplitudes: Floats
    unit: str
    share: float  # of the day that was recorded


def spectrum_figure(spectra: Sequence[Spectrum], title: str) -> Figure:
    height = 1.4 + max(1.15 * len(spectra), 2.4)
    figure = Figure((10, height))
    axes: Any = figure.add_axes((0.025, 0.55 / height, 0.95, 1 - 1.25 / height))
    for order, mode in SPHEROIDAL.items():
        axes.axvline(mode, color=RED, linewidth=0.7, linestyle=":")
        if order % 5 == 0 or order < 10:
            above = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "bottom"}
            axes.text(mode, 1, f"$_0S_{{{order}}}$", color=RED, size=10, **above)
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5, "alpha": 0.9}
    for place, (label, millihertz, amplitudes, unit, share) in enumerate(spectra):
        peak = amplitudes.max() or 1
        axes.plot(millihertz, 0.8 * amplitudes / peak - place, color=INK, linewidth=0.7)
        axes.axhline(-place, color=GREY, linewidth=0.5)
        note = f"max {peak:.2g} {unit}" + (f", {share:.0%} of the day" if share < 0.995 else "")
        axes.text(BAND[0] + 0.02, 0.94 - place, label, va="top", size=9, weight="bold", bbox=box)
        axes.text(BAND[1] - 0.02, 0.94 - place, note, va="top", ha="right", size=9, bbox=box)
    axes.set(xlim=BAND, ylim=(1 - len(spectra), 1), yticks=[], xlabel="mHz")
    axes.set_title(title, loc="left", size=11, pad=24)
    return figure
