"""A model's compartments and flows, drawn from the flows that it names."""

import textwrap
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from msmjax.modelling.flow_model import Arrow
from msmjax.report.figures.panels import Chart, Panel
from msmjax.report.figures.style import INK, series_style
from msmjax.report.results import Results
from msmjax.text import listing

# In inches.
_BOX_WIDTH, _BOX_HEIGHT, _COLUMN, _ROW, _LEAST_WIDTH = 1.02, 0.44, 1.5, 0.9, 4.4
_LETTERS, _FONT = 17, 7

Points = dict[str, np.ndarray]


def flows(results: Results, output: str | None) -> Chart:
    """The diagram of a run's model."""
    return flow_diagram([tuple(arrow) for arrow in results.about.get("flows", ())])


def flow_diagram(arrows: Sequence[Arrow]) -> Chart:
    """Compartments stand in rows, by the fewest flows that lead to them from the first."""
    names = list(dict.fromkeys(end for _, *ends in arrows for end in ends if end))
    if not names:
        return Chart("", [])
    outside: dict[str, set[str | None]] = {}
    for name, source, target in arrows:
        if None in (source, target):
            outside.setdefault(name, set()).add(source or target)
    everywhere = [name for name, own in outside.items() if len(own) == len(names)]
    drawn = [arrow for arrow in arrows if arrow[0] not in everywhere or None not in arrow]
    styles = {name: series_style(k) for k, name in enumerate(dict.fromkeys(x for x, *_ in drawn))}
    rows = _rows(names, drawn)
    points = {
        name: np.array([(k - (len(row) - 1) / 2) * _COLUMN, -depth * _ROW])
        for depth, row in enumerate(rows)
        for k, name in enumerate(row)
    }
    key = [
        (name, Line2D([], [], color=own["color"], linestyle=own["linestyle"]))
        for name, own in styles.items()
    ]
    size = max(max(map(len, rows)) * _COLUMN + 0.4, _LEAST_WIDTH), len(rows) * _ROW + 0.2
    caption = "Boxes are compartments, and arrows are flows. Each group has its own of both."
    if everywhere:
        caption += f" Flows that act on every compartment are not drawn: {listing(everywhere)}."
    draw = partial(_draw, points, drawn, styles, size)
    return Chart(
        caption, [Panel("The model's compartments and flows", draw, "", key=key, size=size)]
    )


def _rows(names: Sequence[str], arrows: Sequence[Arrow]) -> list[list[str]]:
    """Breadth first, and those with one source in the order of their own flows."""
    links = [(source, target) for _, source, target in arrows if source and target]
    ordered = dict.fromkeys([names[0], *(source for source, _ in links), *names])
    rows: list[list[str]] = []
    while left := [name for name in ordered if not any(name in row for row in rows)]:
        above = rows[-1] if rows else []
        reached = (x for source in above for x in left if (source, x) in links)
        rows.append(list(dict.fromkeys(reached)) or left[:1])
    return rows


def _draw(
    points: Points,
    arrows: Sequence[Arrow],
    styles: dict[str, dict],
    size: tuple[float, float],
    axes: Axes,
) -> None:
    boxes = {}
    for name, (x, y) in points.items():
        corner = x - _BOX_WIDTH / 2, y - _BOX_HEIGHT / 2
        box = FancyBboxPatch(corner, _BOX_WIDTH, _BOX_HEIGHT, "round,pad=0.02")
        box.set(facecolor="#f4f4f4", edgecolor=INK, linewidth=0.7, zorder=3)
        boxes[name] = axes.add_patch(box)
        label = textwrap.fill(name, _LETTERS, max_lines=3, placeholder="...")
        axes.text(x, y, label, ha="center", va="center", size=_FONT, zorder=4, parse_math=False)
    pairs = {(source, target) for _, source, target in arrows}
    for name, source, target in arrows:
        here = points[str(source or target)]
        start = points[source] if source else here + np.array([-0.72, 0.42])
        end = points[target] if target else here + np.array([0.72, -0.42])
        columns, rows = abs(end - start) / [_COLUMN, _ROW]
        # A straight line would pass behind a box, or lie on the flow that runs the other way.
        bend = 0.15 if source and target and (target, source) in pairs else 0.0
        if rows > 1.5:
            is_to_the_right = (start[0] + end[0] >= 0) == (end[1] > start[1])
            bend = 0.7 / rows**0.5 * (1 if is_to_the_right else -1)
        elif not rows and columns > 1.5:
            bend = 0.3
        axes.add_patch(
            FancyArrowPatch(
                tuple(start),
                tuple(end),
                patchA=boxes.get(str(source)),
                patchB=boxes.get(str(target)),
                connectionstyle=f"arc3,rad={bend}",
                arrowstyle="-|>",
                mutation_scale=9,
                color=styles[name]["color"],
                linestyle=styles[name]["linestyle"],
                linewidth=1,
            )
        )
    axes.set(xlim=(-size[0] / 2, size[0] / 2), ylim=(0.55 - size[1], 0.55))
    axes.set_axis_off()
