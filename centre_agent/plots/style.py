"""What all figures share. Their words are few and English; pages explain them in any language."""

import io
from collections.abc import Iterable
from functools import cache

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure

INK, RED, BLUE, GREY, PALE = "#1c1c1c", "#c8372d", "#1f5fa8", "#767676", "#e9ebee"
DPI = 130
_JAPANESE_FONTS = ("Noto Sans CJK JP", "IPAexGothic", "IPAGothic", "TakaoGothic", "VL Gothic")
_FIRST_CJK = "\u2e80"


def as_png(figure: Figure) -> bytes:
    figure.savefig(file := io.BytesIO(), format="png", dpi=DPI, pil_kwargs={"compress_level": 4})
    return file.getvalue()


def as_pdf(figures: Iterable[Figure]) -> bytes:
    from matplotlib.backends.backend_pdf import PdfPages

    with PdfPages(file := io.BytesIO()) as pages:
        for figure in figures:
            pages.savefig(figure)
    return file.getvalue()


def legible(text: str) -> str:
    """Nothing, for Japanese that no installed font can show."""
    return text if max(text, default="") < _FIRST_CJK or _has_japanese() else ""


def nothing_to_draw(text: str) -> Figure:
    figure = Figure((8, 2))
    figure.text(0.5, 0.5, text, ha="center", va="center", color=GREY, size=12, parse_math=False)
    return figure


@cache
def _has_japanese() -> bool:
    known = set(font_manager.get_font_names())
    fallbacks = [name for name in _JAPANESE_FONTS if name in known][:1]
    matplotlib.rcParams["font.family"] = ["DejaVu Sans", *fallbacks]
    return bool(fallbacks)
