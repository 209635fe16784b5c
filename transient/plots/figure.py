"""A figure that saves itself fit for print, and a legend that keeps clear of the curves."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from transient.plots.text import shown

_SAVING = threading.RLock()
_SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "transient"}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def _fit_to_print() -> Iterator[None]:
    """Matplotlib reads these from its global settings alone, so they are lent for as long as it writes."""
    settings = matplotlib.rcParams
    with _SAVING:
        before = {key: settings[key] for key in _SETTINGS}
        settings.update(_SETTINGS)
        try:
            yield
        finally:
            settings.update(before)


def _adopt(document: Any) -> None:
    """Lend the settings to each page of the file behind a `PdfPages`, and to its end, where the fonts are written.

    Pages share their fonts, so one written with another type of font, as a plain figure's would be, is unreadable.
    """
    begin, end, page = document.newPage, document.endStream, ExitStack()

    def new_page(*size: float) -> None:
        begin(*size)
        page.enter_context(_fit_to_print())

    def end_stream() -> None:
        with page:
            end()

    document.newPage, document.endStream = new_page, end_stream
    document.finalize = _fit_to_print()(document.finalize)


class PrintFigure(Figure):
    """A figure whose `savefig` embeds TrueType fonts, leaves the date out and defaults to 300 dpi."""

    def draw(self, renderer: Any) -> None:
        for text in self.findobj(Text):  # such as a title that the user has set
            if text.get_parse_math() and not text.get_usetex():
                text.set_text(shown(text.get_text()))
        super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:  # type: ignore[override]
        settings = matplotlib.rcParams
        suffix = os.path.splitext(os.fsdecode(fname))[1][1:] if isinstance(fname, str | os.PathLike) else ""
        kind = (options.get("format") or suffix or settings["savefig.format"]).lower()
        if kind in _UNDATED:
            options["metadata"] = _UNDATED[kind] | (options.get("metadata") or {})
        if settings["savefig.dpi"] == "figure":
            options.setdefault("dpi", 300)
        paged = hasattr(fname, "get_pagecount")
        if paged and hasattr(fname, "_ensure_file"):
            with _fit_to_print():
                if not fname.get_pagecount():  # Otherwise the first page has settled the type of font.
                    _adopt(fname._ensure_file())
        with nullcontext() if paged else _fit_to_print():
            super().savefig(fname, **options)


class TitleLift(Artist):
    """Draws nothing, but raises its axes' titles over a legend that stands above the axes."""

    zorder = 0

    def _lift(self, renderer: Any) -> None:
        ax = self.axes
        assert isinstance(ax, Axes)
        legend = ax.get_legend()
        if legend is None:
            return
        inches = (legend.get_window_extent(renderer).y1 - ax.bbox.y1) / ax.figure.dpi
        shift = ScaledTranslation(0, max(inches, 0) + 0.06, ax.figure.dpi_scale_trans)
        for child in ax.get_children():
            if isinstance(child, Text) and child not in ax.texts:
                child.set_transform(ax.transAxes + shift)

    def get_tightbbox(self, renderer: Any = None) -> None:
        self._lift(renderer)

    def draw(self, renderer: Any) -> None:
        self._lift(renderer)
