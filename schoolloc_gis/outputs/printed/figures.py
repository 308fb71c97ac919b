"""Each plan's map for print, as PNG and PDF."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Transform
from PIL import Image

from schoolloc_gis.outputs import symbols, wording
from schoolloc_gis.outputs.maps import lettering
from schoolloc_gis.outputs.maps.legend import paragraph
from schoolloc_gis.outputs.maps.marks import Dots, Lines, Page, Paint, Text
from schoolloc_gis.outputs.maps.sheets import WIDTH, Sheets
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import all_plans

_DRAWING = threading.Lock()
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 8.5,
    "text.color": symbols.INK,
    "pdf.compression": 1,  # several times quicker than the usual 6, for a slightly larger file
}
_MARGIN = 22
_DOTS_PER_INCH = 200


def write_figures(sheets: Sheets, folder: Path, progress: Progress) -> None:
    """Draw every plan.

    Args:
        sheets: The maps of the result.
        folder: Where the files go. It must not exist yet.
        progress: Is told each step, and the share of it that is done.
    """
    folder.mkdir()
    # A trade-off has too many plans for a figure each; `evaluate --plan` draws any one of them.
    names = ["baseline"] if "tradeoff" in sheets.result.summary else list(all_plans(sheets.result))
    with ThreadPoolExecutor(1) as packer:
        packed = []
        for stem, page in _pages(sheets, names, progress):
            texts = [
                line for mark, _, _ in page.marks if isinstance(mark, Text) for line in mark.lines
            ]
            with drawing(texts):
                figure = Figure(figsize=(page.width / 72, page.height / 72))
                figure.add_artist(_Painter(page))
                packed.append(packer.submit(save_figure(figure, folder / stem)))
        for each in packed:
            each.result()


def _pages(sheets: Sheets, names: list[str], progress: Progress) -> Iterator[tuple[str, Page]]:
    """Each figure with its file's name. Boundaries get one for each level."""
    for number, name in enumerate(names):
        progress("Drawing maps", number / len(names))
        for level, parts in enumerate(sheets.by_level(name) or [sheets.whole(name)], 1):
            yield name if level == 1 else f"{name}.level_{level}", titled_page(sheets, name, parts)


def titled_page(sheets: Sheets, name: str, parts: list[Page] | None = None) -> Page:
    """A plan's map with its title, its figures and its credit.

    Args:
        sheets: The maps of the result.
        name: The plan's key in the summary.
        parts: The pages to show, as for one level. By default, the plan's whole map.
    """
    result = sheets.result
    say = sheets.say
    content = Page(WIDTH)
    content.append(
        paragraph(
            f"{result.summary['name']}  ·  {say.plan_title(name)}", 8.5, WIDTH, symbols.ORIGIN
        )
    )
    content.append(paragraph(wording.headline(result, name, say), 14, WIDTH, is_bold=True), 3)
    content.append(paragraph(wording.key_figures(result, name, say), 8.5, WIDTH), 3)
    for part in parts or sheets.whole(name):
        content.append(part, 8)
    small_print = [*wording.rules(result, name, say), wording.credit(result, say)]
    content.append(paragraph(" ".join(small_print), 6.3, WIDTH, symbols.ORIGIN), 8)
    page = Page(WIDTH + 2 * _MARGIN, content.height + 2 * _MARGIN)
    page.place(content, _MARGIN, _MARGIN)
    return page


@contextmanager
def drawing(texts: Iterable[str] = ()) -> Iterator[None]:
    """Our style and the fonts for some texts, one thread at a time: the settings are global."""
    with _DRAWING, warnings.catch_warnings():
        families = [lettering.FAMILY]
        for path in lettering.fallback_fonts(texts):
            font_manager.fontManager.addfont(path)
            families.append(font_manager.get_font(path).family_name)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # no font of the system has it
        with matplotlib.rc_context(_STYLE | {"font.family": families}):
            yield


def save_figure(figure: Figure, stem: Path) -> Callable[[], None]:
    """Save a figure as PDF, and give what packs it as PNG, which another thread may call."""
    figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})  # the same bytes each time
    figure.set_dpi(_DOTS_PER_INCH)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba()))
    return lambda: image.convert("RGB").save(
        f"{stem}.png", dpi=(_DOTS_PER_INCH,) * 2, compress_level=3
    )


class _Painter(Artist):
    """Paints a page straight onto the renderer, which is quicker than an artist for each mark."""

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page = page

    def draw(self, renderer: RendererBase) -> None:
        unit = float(np.asarray(renderer.points_to_pixels(1.0)))
        for mark, x, y in self._page.marks:
            place = Affine2D().translate(x, y - self._page.height).scale(unit, -unit)
            if isinstance(mark, Text):
                _write(renderer, mark, place)
            elif len(mark.xy):
                _paint(
                    renderer,
                    _circles(mark) if isinstance(mark, Dots) else _lines(mark),
                    mark.paint,
                    place,
                )


def _paint(renderer: RendererBase, path: Outline, paint: Paint, place: Transform) -> None:
    pen = renderer.new_gc()
    pen.set_linewidth(paint.width if paint.stroke else 0)
    pen.set_foreground(to_rgba(paint.stroke or "none", paint.opacity), isRGBA=True)
    pen.set_joinstyle("round")
    pen.set_capstyle("round")
    pen.set_snap(False)
    renderer.draw_path(pen, path, place, to_rgba(paint.fill, paint.opacity) if paint.fill else None)
    pen.restore()


def _write(renderer: RendererBase, text: Text, place: Affine2D) -> None:
    font = font_manager.FontProperties(
        size=text.size,
        weight="bold" if text.style == "bold" else "normal",
        style="oblique" if text.style == "italic" else "normal",
    )
    share = {"start": 0, "middle": 0.5, "end": 1}[text.anchor]
    is_raster = renderer.flipy()
    for number, line in enumerate(text.lines):
        x = text.x
        y = text.baseline(number)
        if text.has_halo or share or is_raster:
            letters = _letters(line, font)
            factor = text.size / text_to_path.FONT_SCALE
            x -= share * factor * np.asarray(letters.vertices)[:, 0].max(initial=0)
            on_page = Affine2D().scale(factor, -factor).translate(x, y) + place
            if text.has_halo:
                _paint(renderer, letters, Paint(None, symbols.PAPER, 1.8, 0.85), on_page)
            if is_raster:  # there, the outlines are quicker than hinted letters
                _paint(renderer, letters, Paint(text.colour), on_page)
                continue
        pen = renderer.new_gc()
        across, up = place.transform((x, y))
        pen.set_foreground(text.colour)
        renderer.draw_text(pen, across, up, line, font, 0)
        pen.restore()


@lru_cache(2_000)
def _letters(line: str, font: font_manager.FontProperties) -> Outline:
    vertices, codes = text_to_path.get_text_path(font, line)
    return Outline(np.reshape(vertices, (-1, 2)), codes or None)


def _lines(lines: Lines) -> Outline:
    xy = lines.xy
    codes = np.where(lines.is_first, Outline.MOVETO, Outline.LINETO)
    if lines.paint.fill:
        ends = np.append(np.flatnonzero(lines.is_first)[1:], len(xy))
        xy = np.insert(xy, ends, 0, axis=0)
        codes = np.insert(codes, ends, Outline.CLOSEPOLY)
    return Outline(xy, codes)


def _circles(dots: Dots) -> Outline:
    circle = Outline.unit_circle()
    xy = dots.xy[:, None] + dots.radius[:, None, None] * np.asarray(circle.vertices)
    return Outline(xy.reshape(-1, 2), np.tile(np.asarray(circle.codes), len(xy)))
