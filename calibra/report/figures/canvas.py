"""The look that all figures share."""

import datetime as dt
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import matplotlib
import matplotlib.backends.backend_agg  # once here, and not again for each picture
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, MultipleLocator

from calibra.arrays import Floats
from calibra.forks import in_a_fork
from calibra.network.units import DAY, HOUR

MEASURED = "#222222"  # near black
SIMULATED = "#0072b2"  # blue
BEFORE = "#b0b0b0"  # grey, so that the uncalibrated model recedes
HELD_BACK = "#d55e00"  # vermilion, which colour-blind readers can tell from the blue
BAND = "#d9ead3"  # pale green, to lie behind the lines
WIDTH = 9.6  # inches, of every figure, so that their text is of one size on the page
_STYLE = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "text.parse_math": False,  # an id may hold dollar signs
    "text.hinting": "none",
    "figure.dpi": 110,
}


class Picture(NamedTuple):
    name: str
    caption: str
    drawn: Callable[[], bytes]  # gives its PNG, once


@contextmanager
def styled() -> Iterator[None]:
    """Draw figures in the report's style."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(
    count: int, columns: int = 1, height: float = 2.6, left: float = 0.7, legend: bool = False
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its `count` panels.

    Margins are fixed, in inches: working them out would double the time that a figure takes.
    """
    columns = min(columns, count)
    rows = -(-count // columns)
    top = 0.3 if legend else 0.0
    figure = Figure(figsize=(WIDTH, rows * height + top))
    width, whole = WIDTH / columns, rows * height + top
    axes = []
    for place in range(count):
        row, column = divmod(place, columns)
        x, y = column * width + left, (rows - 1 - row) * height + 0.5
        axes.append(
            figure.add_axes(
                (x / WIDTH, y / whole, (width - left - 0.15) / WIDTH, (height - 0.8) / whole)
            )
        )
        axes[-1].xaxis.set_label_coords(0.5, -0.27 / (height - 0.8))
        axes[-1].yaxis.set_label_coords((0.17 - left) / (width - left - 0.15), 0.5)
        for axis in (axes[-1].xaxis, axes[-1].yaxis):
            axis.set_major_locator(MaxNLocator(4 if columns > 1 else 7, steps=[1, 2, 5, 10]))
    return figure, axes


def add_legend(figure: Figure) -> None:
    """Add one legend for all the figure's panels."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="upper right", ncols=max(len(entries), 1))


def picture(name: str, caption: str, figure: Figure) -> Picture:
    """Return the figure as a PNG, with its file's name and its caption."""

    def draw() -> bytes:
        buffer, options = io.BytesIO(), {"compress_level": 4}
        figure.savefig(buffer, format="png", metadata={"Software": None}, pil_kwargs=options)
        return buffer.getvalue()

    return Picture(f"figure-{name}.png", caption, in_a_fork(draw))


def shortened(text: str, most: int = 34) -> str:
    """Return the text, cut with an ellipsis if it is over `most` characters."""
    return text if len(text) <= most else text[: most - 1] + "…"


def time_axis(seconds: Floats) -> tuple[Floats, str]:
    """Return the times in the unit that suits their span, and the axis's label."""
    span = np.ptp(seconds)
    scale, unit = (1, "s") if 0 < span < HOUR else (HOUR, "h") if span <= 4 * DAY else (DAY, "d")
    return seconds / scale, f"time ({unit})"


def show_dates(axes: Axes, origin: dt.datetime, label: str) -> None:
    """Put dates on an axis from `time_axis`, whose 0 is at `origin`."""
    is_in_days, (low, high) = label == "time (d)", axes.get_xlim()
    hours = (high - low) * (24 if is_in_days else 1)
    step = next((h for h in (1, 2, 6, 12, 24, 48) if hours <= 4.5 * h), 24 * round(hours / 96))
    unit = dt.timedelta(hours=24 if is_in_days else 1)
    midnight = (origin.replace(hour=0, minute=0, second=0) - origin) / unit
    spelling = "%d %b" if step >= 24 else "%d %b %H:%M" if hours > 26 else "%H:%M"
    axes.xaxis.set_major_locator(MultipleLocator(dt.timedelta(hours=step) / unit, midnight))
    axes.xaxis.set_major_formatter(lambda value, _: f"{origin + value * unit:{spelling}}")
    axes.set_xlabel(f"from {origin + max(low, 0) * unit:%d %b %Y}")
