"""A chart rendered once: saved whole as a file, and cut into panels for the page."""

import base64
import gc
import io
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from msmjax.files import write_atomically
from msmjax.report.figures.fonts import fonts_for
from msmjax.report.figures.panels import DPI, Chart, lay_out
from msmjax.report.formatting import for_xml

_LAYOUT = "msmjax"


class Picture(NamedTuple):
    """One panel as an image that the page can embed."""

    alt: str
    address: str
    width: int
    height: int


class Illustration(NamedTuple):
    """A figure as the page shows it."""

    caption: str
    pictures: list[Picture]


class _Layout(NamedTuple):
    """What a PNG file keeps beside its pixels, so that the page can use it again."""

    source: str
    caption: str
    panels: list[tuple[str, list[float]]]  # each one's description and corners


@contextmanager
def _report_style(chart: Chart) -> Iterator[str]:
    """The report must look the same whatever style a notebook has chosen. Gives the letters that no
    font has."""
    # In an SVG, text stays text that can be edited, and its ids are the same each time.
    style = matplotlib.style.context(
        ["default", {"svg.fonttype": "none", "svg.hashsalt": "msmjax"}]
    )
    with style, fonts_for(chart.text) as missing, warnings.catch_warnings():
        # The caption reports these.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield missing


def _drawn(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def as_png(chart: Chart) -> bytes:
    """A whole chart as one picture."""
    with _report_style(chart):
        return _png(_drawn(lay_out(chart)[0]))


def render(chart: Chart, path: Path) -> Illustration:
    """Draw a chart, save it to `path` and beside that as SVG, and cut it into its panels."""
    vector = io.StringIO()
    with _report_style(chart) as missing:
        figure, areas = lay_out(chart)
        whole = _drawn(figure)
        figure.savefig(vector, format="svg", metadata={"Date": None, "Creator": None})
    boxes = f" Boxes stand for letters that no installed font could draw: {missing}"
    # Rounding may overshoot the picture's edge.
    panels = [
        (f"Chart. {area.title}. {chart.caption}", np.minimum(area.box, whole.size * 2).tolist())
        for area in areas
    ]
    del figure, areas
    gc.collect(1)  # a figure refers to itself, and holds tens of megabytes of pixels
    # Once a missing font is installed, the figure must be drawn again.
    layout = _Layout(
        "" if missing else chart.source, chart.caption + (boxes if missing else ""), panels
    )
    write_atomically(path.with_suffix(".svg"), for_xml(vector.getvalue()).encode())
    write_atomically(path, _png(whole, layout))
    return _cut(whole, layout)


def drawn_earlier(path: Path, source: str) -> Illustration | None:
    """The figure that `render` saved, if its chart had this `source` and its files are whole."""
    with suppress(OSError, ValueError, TypeError, KeyError, SyntaxError), Image.open(path) as image:
        layout = _Layout(*json.loads(image.info[_LAYOUT]))
        if layout.source == source and path.with_suffix(".svg").exists():
            return _cut(image.convert("RGB"), layout)
    return None


def _cut(whole: Image.Image, layout: _Layout) -> Illustration:
    pictures = []
    for alt, (left, top, right, bottom) in layout.panels:
        part = whole.crop((left, top, right, bottom))
        address = "data:image/png;base64," + base64.b64encode(_png(part)).decode()
        pictures.append(Picture(alt, address, *part.size))
    return Illustration(layout.caption, pictures)


def _png(image: Image.Image, layout: _Layout | None = None) -> bytes:
    buffer, text = io.BytesIO(), PngInfo()
    if layout and layout.source:
        text.add_text(_LAYOUT, json.dumps(layout))
    image.save(buffer, "png", compress_level=3, dpi=(DPI, DPI), pnginfo=text)
    return buffer.getvalue()
