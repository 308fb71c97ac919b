"""Who is out of reach before and after a plan, as a picture that is small for any study."""

from base64 import b64encode
from io import BytesIO
from pathlib import Path

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path as Outline
from scipy.spatial import KDTree

from schoolloc_gis.arrays import Floats
from schoolloc_gis.outputs import symbols, wording
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.printed.figures import drawing
from schoolloc_gis.outputs.reach import words
from schoolloc_gis.outputs.reach.classes import need_classes, served_classes
from schoolloc_gis.result import Result, all_plans
from schoolloc_gis.study.readers.positions import local_crs

_PANEL_INCHES = 5.4
_TOP_INCHES = 0.45
_BOTTOM_INCHES = 0.85
_DOTS_PER_INCH = 190
_MOST_OUTLINED = 10_000
_MOST_DOTTED = 2_000  # more of today's schools would hide the zones
_MOST_NUMBERED = 40


def write_pictures(result: Result, say: Language, folder: Path) -> dict[str, str]:
    """Draw each plan for reach into a folder. Give each picture as a URI that holds it.

    Args:
        result: Has every plan's figures and layers.
        say: The reader's language.
        folder: Where the files go. It is made if need be.
    """
    plans = all_plans(result)
    names = [
        name
        for name, plan in plans.items()
        if words.is_for_reach(plan) and plan["compared_with"] != name
    ]
    if not names or "origins" not in result.layers:
        return {}
    folder.mkdir(exist_ok=True)
    country = _Country(result, say)
    pictures = {}
    for name in names:
        content = country.picture(name)
        (folder / f"{name}_reach.png").write_bytes(content)
        pictures[name] = f"data:image/png;base64,{b64encode(content).decode('ascii')}"
    return pictures


class _Country:
    """A result's zones in metres. Many are drawn as squares at their origins, not by outline."""

    def __init__(self, result: Result, say: Language) -> None:
        self.result = result
        self.say = say
        self.crs = local_crs(result.layers["origins"].geometry)
        self.origins = self._places("origins")
        distinct = np.unique(self.origins, axis=0)
        gaps = KDTree(distinct).query(distinct[:: len(distinct) // 2_000 + 1], 2)[0][:, 1]
        self.spacing = float(np.median(gaps)) if len(distinct) > 1 else 1_000.0
        self.outlines = None
        corners = [self.origins, self._places("baseline_schools")]
        zones = result.layers["baseline_zones"].geometry
        if len(zones) <= _MOST_OUTLINED and (shapely.get_dimensions(zones.to_numpy()) == 2).all():
            zones = zones.to_crs(self.crs)
            self.outlines = [_outline(shape) for shape in zones]
            corners.append(zones.total_bounds.reshape(2, 2))
        self.low = np.nanmin(np.vstack(corners), axis=0) - self.spacing
        self.high = np.nanmax(np.vstack(corners), axis=0) + self.spacing

    def picture(self, name: str) -> bytes:
        """Two maps side by side, as PNG."""
        say = self.say
        plan = all_plans(self.result)[name]
        counts = plan["out_of_reach"]
        titles = [
            say("Without the plan: {count:,.0f} students out of reach", count=counts["before"]),
            say("With the plan: {count:,.0f} students out of reach", count=counts["after"]),
        ]
        note = f"{words.limit(self.result, plan, say)} {wording.credit(self.result, say)}"
        across, down = self.high - self.low
        inches = _PANEL_INCHES * float(np.clip(down / across, 0.4, 1.3))
        height = inches + _TOP_INCHES + _BOTTOM_INCHES
        points_per_metre = 72 * min(0.96 * _PANEL_INCHES / across, inches / down)
        with drawing([*titles, note]):
            figure = Figure(figsize=(2 * _PANEL_INCHES, height))
            for side, title in enumerate(titles):
                axes = figure.add_axes(
                    (0.01 + side / 2, _BOTTOM_INCHES / height, 0.48, inches / height)
                )
                self._draw(axes, name, points_per_metre, is_after=bool(side))
                axes.set_title(title, fontsize=11.5, fontweight="bold")
            figure.legend(
                handles=self._legend(name),
                loc="lower center",
                bbox_to_anchor=(0.5, 0.3 / height),
                ncols=4,
                frameon=False,
            )
            figure.text(
                0.5, 0.08 / height, note, ha="center", size=7, color=symbols.ORIGIN, wrap=True
            )
            figure.savefig(content := BytesIO(), format="png", dpi=_DOTS_PER_INCH)
        return content.getvalue()

    def _draw(self, axes: Axes, name: str, points_per_metre: float, *, is_after: bool) -> None:
        zones = self.result.layers[f"{name}_zones"]
        before = zones["out_of_reach_before"].to_numpy()
        left = zones["out_of_reach"].to_numpy() if is_after else before
        classes = {symbols.WITHIN_REACH: (left == 0) & (before == 0)}
        classes[symbols.NEWLY_REACHED] = (left == 0) & (before > 0)
        for own in need_classes(self.result, name, self.say):
            classes[own.colour] = (left > own.low) & (left <= own.high)
        # Squares are snapped to whole dots, and would leave gaps without one to spare.
        side = min(1.08 * self.spacing * points_per_metre + 72 / _DOTS_PER_INCH, 16)
        for colour, is_in in classes.items():
            if self.outlines is None:
                axes.plot(*self.origins[is_in].T, "s", color=colour, ms=side, mew=0)
            else:
                paths = [self.outlines[zone] for zone in np.flatnonzero(is_in)]
                border = symbols.PAPER if side > 5 else colour
                axes.add_collection(PathCollection(paths, fc=colour, ec=border, lw=0.25))
        self._draw_schools(axes, name, is_after=is_after)
        across = self.high[0] - self.low[0]
        km = float(f"{across / 6_000:.1g}")
        x = self.high[0] - 0.02 * across
        y = self.low[1]
        axes.plot([x - 1000 * km, x], [y, y], color=symbols.INK, lw=1.5, clip_on=False)
        label = f"{self.say.format_field(km, 'g')} km"
        axes.annotate(label, (x - 500 * km, y), (0, 3), textcoords="offset points", ha="center")
        axes.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]), aspect=1)
        axes.set_axis_off()

    def _draw_schools(self, axes: Axes, name: str, *, is_after: bool) -> None:
        schools = self.result.layers[f"{name}_schools"]
        xy = self._places(f"{name}_schools")
        order = schools["build_order"].to_numpy(float)
        is_new = ~np.isnan(order)
        if self._shows_schools():
            is_open = (schools["capacity" if is_after else "capacity_before"] > 0) & ~is_new
            size = float(np.clip(40 / np.sqrt(len(xy)), 1.2, 4))
            axes.plot(*xy[is_open].T, "o", color=symbols.ORIGIN, ms=size, mew=0)
        if not is_after:
            return
        size = float(np.clip(80 / np.sqrt(is_new.sum() + 1), 3, 12))
        axes.plot(*xy[is_new].T, "*", color=symbols.INK, ms=size, mew=0)
        if is_new.sum() <= _MOST_NUMBERED:
            for place, number in zip(xy[is_new], order[is_new], strict=True):
                axes.annotate(
                    f"{number:.0f}", place, (5, 4), textcoords="offset points", weight="bold"
                )

    def _legend(self, name: str) -> list[Patch | Line2D]:
        say = self.say
        labels = {own.colour: own.label for own in need_classes(self.result, name, say)}
        areas = [
            Patch(color=key, label=text) for key, text in (labels | served_classes(say)).items()
        ]
        new = Line2D([], [], ls="", marker="*", ms=9, color=symbols.INK, label=say("New schools"))
        old = Line2D([], [], ls="", marker="o", ms=3, color=symbols.ORIGIN, label=say("Schools"))
        return [*areas, new, old] if self._shows_schools() else [*areas, new]

    def _shows_schools(self) -> bool:
        return 0 < all_plans(self.result)["baseline"]["open_schools"] <= _MOST_DOTTED

    def _places(self, layer: str) -> Floats:
        return shapely.bounds(self.result.layers[layer].geometry.to_crs(self.crs).to_numpy())[:, :2]


def _outline(shape: shapely.Geometry) -> Outline:
    # Holes must run the other way round to be left empty.
    rings = shapely.get_rings(shapely.get_parts(shapely.normalize(shape)))
    return Outline.make_compound_path(
        *(Outline(shapely.get_coordinates(ring), closed=True) for ring in rings)
    )
