"""Maps as SVG inside a page."""

from functools import lru_cache

import numpy as np
from markupsafe import Markup

from schoolloc_gis.outputs.maps.marks import Dots, Lines, Mark, Page, Paint, Text

_WORTH_SHARING = 500  # vertices
_PATH_END = Markup('"/>')


class Svg:
    """Paints the maps of one page. Land and roads that several of them share are written once."""

    def __init__(self) -> None:
        self._shared: dict[Lines, int] = {}

    def paint(self, page: Page, label: str) -> Markup:
        """A map, with what a screen reader calls it."""
        start = Markup(
            '<svg class="sheet" viewBox="-1 -1 {:.0f} {:.0f}" role="img" aria-label="{}">'
        )
        groups: list[Markup] = []
        last = None
        for mark, x, y in page.marks:
            if (x, y) != last:
                if last is not None:
                    groups.append(Markup("</g>"))
                groups.append(Markup('<g transform="translate({:.1f} {:.1f})">').format(x, y))
            groups.append(self._element(mark))
            last = x, y
        return (
            start.format(page.width + 2, page.height + 3, label)
            + Markup("").join(groups)
            + Markup("</g></svg>")
        )

    def _element(self, mark: Mark) -> Markup:
        if isinstance(mark, Text):
            return _text(mark)
        if not len(mark.xy):
            return Markup("")
        if isinstance(mark, Dots):
            return _path(_circles(mark), mark.paint)
        if mark.role == "change":  # one element each, so that each can be found on the page
            rings = np.split(mark.xy, np.flatnonzero(mark.is_first)[1:])
            return Markup("").join(
                _path(
                    _steps(Lines(ring, np.arange(len(ring)) == 0, mark.paint)),
                    mark.paint,
                    {"class": "change"},
                )
                for ring in rings
            )
        if len(mark.xy) < _WORTH_SHARING:
            return _path(_steps(mark), mark.paint)
        if mark in self._shared:
            return Markup('<use href="#m{}"/>').format(self._shared[mark])
        self._shared[mark] = len(self._shared)
        return _path(_steps(mark), mark.paint, {"id": f"m{self._shared[mark]}"})


def _path(data: str, paint: Paint, more: dict[str, str] | None = None) -> Markup:
    """`data` is in tenths of a point, which keeps it short."""
    attributes = {"fill": paint.fill or "none", **(more or {})}
    if paint.stroke:
        attributes |= {"stroke": paint.stroke, "stroke-width": f"{10 * paint.width:.2g}"}
    if paint.opacity < 1:
        attributes["opacity"] = f"{paint.opacity:.2f}"
    return _path_start(tuple(attributes.items())) + data + _PATH_END


@lru_cache(1_000)  # hundreds of briefs share a few paints, and escaping is slow
def _path_start(attributes: tuple[tuple[str, str], ...]) -> Markup:
    written = Markup(" ").join(Markup('{}="{}"').format(*each) for each in attributes)
    return Markup('<path transform="scale(.1)" {} d="').format(written)


def _steps(lines: Lines) -> str:
    whole = np.rint(10 * lines.xy).astype(int)
    steps = np.where(lines.is_first[:, None], whole, np.diff(whole, axis=0, prepend=0))
    starts = "zM%d %dl" if lines.paint.fill else "M%d %dl"
    form = "".join(np.where(lines.is_first, starts, "%d %d ").tolist()).removeprefix("z")
    if lines.paint.fill:
        form += "z"
    return form % tuple(steps.ravel().tolist())


def _circles(dots: Dots) -> str:
    x, y = np.rint(10 * dots.xy.T).astype(int)
    radius = np.rint(10 * dots.radius).astype(int)
    values = np.column_stack([x - radius, y, 2 * radius, -2 * radius])
    # A radius too small for an arc is scaled up to fit it.
    return "M%d %da1 1 0 0 0 %d 0 1 1 0 0 0 %d 0" * len(x) % tuple(values.ravel().tolist())


@lru_cache(1_000)  # every brief repeats the legend
def _text(text: Text) -> Markup:
    classes = [text.anchor, text.style, "halo" if text.has_halo else "", text.role]
    lines = (
        Markup('<tspan x="{:.1f}" y="{:.1f}">{}</tspan>').format(text.x, text.baseline(k), line)
        for k, line in enumerate(text.lines)
    )
    return Markup('<text class="{}" font-size="{:g}" fill="{}">{}</text>').format(
        " ".join(each for each in classes if each not in ("", "start", "normal")),
        text.size,
        text.colour,
        Markup(" ").join(lines),
    )
