"""The look that all plots share. Decorate a plot with `@styled`, and start it with `panels`."""

from __future__ import annotations

import io
from collections.abc import Callable
from functools import wraps
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter

from wearout.data.errors import InputError
from wearout.inference.fit import check_fit

#: Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
BLUE, RED, GREEN, ORANGE = COLOURS[:4]
INK, GREY = "#1C2733", "#8A97A3"
#: For ordered things, such as grades.
ORDERED = "cividis"
#: The points of a distribution that `fan` draws.
FAN = (0.05, 0.25, 0.5, 0.75, 0.95)

_FAMILIES = {"corrosion": "corrosion", "hazards": "CompetingHazards", "markov": "graded assets"}
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9.5,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-5, 9),
    "figure.labelsize": 9.5,
    "grid.color": "#E8ECF0",
    "legend.frameon": False,
    "image.cmap": ORDERED,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK),
    **dict.fromkeys(("xtick.color", "ytick.color"), GREY),
}


def styled[**P, R](plot: Callable[P, R]) -> Callable[P, R]:
    """Run `plot` in the house style, in which "$" is only a dollar, and restore the user's."""

    @wraps(plot)
    def in_style(*args: P.args, **kwargs: P.kwargs) -> R:
        with mpl.rc_context(_STYLE):
            return plot(*args, **kwargs)

    return in_style


class _Figure(Figure):
    """Keeps the style for ticks, which are made when drawn, and shows itself without pyplot."""

    @styled
    def draw(self, renderer: Any) -> None:
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis)):
            # The default labels of a log scale are mathtext.
            if isinstance(axis.get_major_formatter(), LogFormatter):
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
            if isinstance(axis.get_minor_formatter(), LogFormatter):
                axis.set_minor_formatter(NullFormatter())
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def panels(
    count: int = 1, *, columns: int = 3, height: float = 3.4, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` axes, in rows of `height` inches. `options` go to `subplots`."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = _Figure(figsize=(9, rows * height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def fan(axes: Axes, x: Any, points: np.ndarray, colour: str = BLUE) -> None:
    """A median with its 50% and 90% bands. `points` holds the `FAN` quantiles: (5, len(x))."""
    axes.plot(x, points[2], color=colour, label="Median")
    axes.fill_between(x, points[1], points[3], color=colour, alpha=0.25, lw=0, label="50% interval")
    axes.fill_between(x, points[0], points[4], color=colour, alpha=0.13, lw=0, label="90% interval")


def legend(figure: Figure) -> None:
    """One legend above the figure, with each label of its axes once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper right", ncols=6)


def expect(given: Any, kind: type, source: str) -> None:
    """Refuse anything but a `kind`, which `source` makes."""
    if not isinstance(given, kind):
        raise InputError(f"This plot takes the result of {source}, not a {type(given).__name__}.")


def fit_of(given: Any, family: str) -> Any:
    """`given`, if it is a fit, and of that family of models."""
    if check_fit(given).model.family != family:
        raise InputError(f"This plot is of {_FAMILIES[family]}, not {type(given.model).__name__}.")
    return given


def short(label: Any, most: int = 28) -> str:
    """A user's label on one line, cut in the middle if it would crowd the plot."""
    text = " ".join(str(label).split())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"
