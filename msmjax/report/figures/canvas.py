"""Laying panels out by arithmetic, which is many times faster than a layout engine.

Every panel is about as wide as a phone and carries its own title and key, so that the page can cut
a figure into panels that flow to any width.
"""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

DPI = 160
FONT = 9
# Lengths are in inches.
_WIDTH = 4.4
_LINE = 0.16
_MARGIN = 0.12
_WIDEST_LABEL = 1.75
_PLOT_HEIGHT = 2.0
_TALLEST = 7.0
_KEY_HANDLE = 0.45
_NO_BREAK = "\u00a0"

Key = Sequence[tuple[str, Artist]]


class Panel(NamedTuple):
    """`draw` adds the data. With `rows`, the y axis lists them from the top, at 0, 1, 2..."""

    title: str
    draw: Callable[[Axes], None]
    x_label: str
    y_label: str = ""
    key: Key = ()
    rows: Sequence[str] = ()
    row_height: float = 0.3


class Chart(NamedTuple):
    """`caption` says how to read the panels."""

    caption: str
    panels: list[Panel]

    @property
    def text(self) -> str:
        """Everything that its panels write."""
        return "".join(
            "".join([panel.title, panel.x_label, panel.y_label, *panel.rows, *dict(panel.key)])
            for panel in self.panels
        )


class Tile(NamedTuple):
    """Where a panel lies in its figure: left, top, right and bottom, in pixels."""

    title: str
    box: tuple[int, int, int, int]


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a figure by itself only once pyplot has been used."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def _width(text: str, bold: bool = False) -> float:
    return _width_in(FontProperties(size=FONT, weight="bold" if bold else "normal"), text)


@lru_cache(maxsize=4096)
def _width_in(font: FontProperties, text: str) -> float:
    lines = text.split("\n")
    points = max(text_to_path.get_text_width_height_descent(x, font, False)[0] for x in lines)
    return 1.03 * points / 72  # hinting widens small text a little


def _wrapped(text: str, width: float, bold: bool = False) -> str:
    wrapped, characters = text, max(map(len, text.split("\n")))
    lines = text.replace("% ", f"%{_NO_BREAK}").split("\n")  # "30% coverage" stays together
    while (excess := _width(wrapped, bold) / width) > 1 and characters > 1:
        characters = min(characters - 1, math.ceil(characters / excess))
        wrapped = "\n".join(textwrap.fill(line, characters) for line in lines)
        wrapped = wrapped.replace(_NO_BREAK, " ")
    return wrapped


def _height(text: str) -> float:
    return _LINE * (text.count("\n") + 1)


def _key_columns(names: list[str], width: float) -> int:
    """For the fewest rows that fit. A legend fills its columns as `array_split` does."""
    widths = [_width(name) + _KEY_HANDLE for name in names]
    for rows in range(1, len(names)):
        columns = math.ceil(len(names) / rows)
        if sum(column.max() for column in np.array_split(widths, columns)) <= width:
            return columns
    return 1


class _Cell:
    """A panel, or some of its rows, with its text wrapped and its margins measured."""

    def __init__(self, panel: Panel, shown: range) -> None:
        self.panel, self.shown = panel, shown
        inner = _WIDTH - 2 * _MARGIN
        self.title = _wrapped(panel.title + (", continued" if shown.start else ""), inner, True)
        self.rows = [_wrapped(row, _WIDEST_LABEL) for row in panel.rows]
        self.y_label = _wrapped(panel.y_label, _PLOT_HEIGHT)
        labels = max(map(_width, self.rows)) + 0.1 if self.rows else 0.62 + _height(self.y_label)
        self.left, self.right = _MARGIN + labels, 0.3
        self.x_label = _wrapped(panel.x_label, _WIDTH - self.left - self.right + 0.3)
        self.names = [_wrapped(name, inner - _KEY_HANDLE) for name, _ in panel.key]
        self.key_columns = _key_columns(self.names, inner)
        key_rows = math.ceil(len(self.names) / self.key_columns)
        key = key_rows * (max(map(_height, self.names), default=0) + 0.02)
        self.top = _MARGIN + _height(self.title) + 0.05 + key + 0.08
        self.bottom = _MARGIN + 0.28 + _height(self.x_label)
        self.row_height = max([panel.row_height, *(_height(row) + 0.06 for row in self.rows)])
        self.plot = len(shown) * self.row_height if self.rows else _PLOT_HEIGHT
        self.height = self.top + self.plot + self.bottom

    def draw(self, axes: Axes) -> None:
        self.panel.draw(axes)
        axes.set_xlabel(self.x_label, size=FONT, parse_math=False)
        axes.set_ylabel(self.y_label, size=FONT, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=FONT)
        axes.set_axisbelow(True)
        axes.grid(axis="x" if self.rows else "y", color="0.88", linewidth=0.6)
        if self.rows:
            axes.set_yticks(self.shown, [self.rows[k] for k in self.shown], parse_math=False)
            axes.tick_params(axis="y", length=0)
            axes.set_ylim(self.shown.stop - 0.5, self.shown.start - 0.5)

    def add_key(self, axes: Axes, **place: Any) -> None:
        if self.names:
            handles = [handle for _, handle in self.panel.key]
            place |= {"labelspacing": 0.3, "columnspacing": 1.0, "handletextpad": 0.5}
            legend = axes.legend(handles, ["-"] * len(handles), fontsize=FONT, **place)
            # Named afterwards, because a legend may drop labels that start with an underscore.
            for text, name in zip(legend.get_texts(), self.names, strict=True):
                text.set(text=name, parse_math=False)


def _cells(panel: Panel) -> list[_Cell]:
    """A long list continues in further panels of the same scale, so that each fits on a page."""
    count = len(panel.rows)
    whole = _Cell(panel, range(count))
    parts = math.ceil(whole.plot / _TALLEST)
    if parts == 1:
        return [whole]
    each = math.ceil(count / parts)
    return [_Cell(panel, range(k, min(k + each, count))) for k in range(0, count, each)]


def draw_on(axes: Axes, panel: Panel) -> None:
    cell = _Cell(panel, range(len(panel.rows)))
    cell.draw(axes)
    axes.set_title(cell.title, size=FONT, weight="bold", parse_math=False)
    cell.add_key(axes, loc="best")


def lay_out(chart: Chart) -> tuple[Figure, list[Tile]]:
    cells = [cell for panel in chart.panels for cell in _cells(panel)]
    columns = min(2, len(cells))
    lines = [cells[k : k + columns] for k in range(0, len(cells), columns)]
    width, height = columns * _WIDTH, sum(max(cell.height for cell in line) for line in lines)
    figure, tiles, top = _Figure((width, height), DPI), [], 0.0
    figure.set_layout_engine("none")

    def place(x: float, y: float) -> tuple[float, float]:
        return x / width, 1 - y / height

    for line in lines:
        for column, cell in enumerate(line):
            left = column * _WIDTH
            corner = place(left + cell.left, top + cell.top + cell.plot)
            size = ((_WIDTH - cell.left - cell.right) / width, cell.plot / height)
            axes = figure.add_axes((*corner, *size))
            cell.draw(axes)
            heading = place(left + _MARGIN, top + _MARGIN)
            figure.text(*heading, cell.title, size=FONT, weight="bold", va="top", parse_math=False)
            cell.add_key(
                axes,
                loc="upper left",
                bbox_to_anchor=place(left + _MARGIN, top + _MARGIN + _height(cell.title) + 0.05),
                bbox_transform=figure.transFigure,
                ncols=cell.key_columns,
                frameon=False,
                borderpad=0,
                borderaxespad=0,
            )
            x0, y0, x1, y1 = (int(DPI * x) for x in (left, top, left + _WIDTH, top + cell.height))
            tiles.append(Tile(cell.title.replace("\n", " "), (x0, y0, x1, y1)))
        top += max(cell.height for cell in line)
    return figure, tiles
