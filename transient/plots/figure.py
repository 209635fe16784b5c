"""A figure that saves itself fit for print, and a legend that keeps clear of the curves."""

import os
import threading
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

_SAVING = threading.RLock()
_SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "transient"}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


class PrintFigure(Figure):
    """A figure whose `savefig` embeds TrueType fonts, leaves the date out and defaults to 300 dpi."""

    def savefig(self, fname: Any, **options: Any) -> None:  # type: ignore[override]
        settings = matplotlib.rcParams
        suffix = os.path.splitext(os.fsdecode(fname))[1][1:] if isinstance(fname, str | os.PathLike) else ""
        kind = (options.get("format") or suffix or settings["savefig.format"]).lower()
        if kind in _UNDATED:
            options["metadata"] = _UNDATED[kind] | (options.get("metadata") or {})
        if settings["savefig.dpi"] == "figure":
            options.setdefault("dpi", 300)
        # Matplotlib reads these from its global settings alone, so they are lent for the length of the call.
        with _SAVING:
            before = {key: settings[key] for key in _SETTINGS}
            settings.update(_SETTINGS)
            try:
                super().savefig(fname, **options)
            finally:
                settings.update(before)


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
