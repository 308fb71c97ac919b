"""A folium map with a legend, on which the user's text stays text."""

import html
import json
from collections.abc import Sequence
from typing import Any

import folium
import geopandas as gpd
import numpy as np
import shapely
from jinja2 import Template

from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.web.report_data import outline, simplified
from schoolloc_gis.study.readers.positions import crosses_180, in_one_piece
from schoolloc_gis.study.readers.text import printable

Entry = tuple[str, str]
"""One line of the legend: a symbol as SVG, and its label."""
_DECIMALS = 5  # of a degree: about a metre
_SYMBOL_PIXELS = 22
_LEGEND_PIXELS = 230
_ENTITIES = {ord(sign): f"&#{ord(sign)};" for sign in "{}`$\\"}


def escaped(text: str) -> str:
    """Text as HTML that neither Jinja nor JavaScript reads as code.

    folium runs what it has written through Jinja once more, and puts some text between backticks.
    """
    return html.escape(printable(text)).translate(_ENTITIES)


def tooltip(title: str, *lines: str) -> str:
    """The HTML of a tooltip with a bold title. Empty lines are left out."""
    return "<br>".join([f"<b>{escaped(title)}</b>", *map(escaped, filter(None, lines))])


def symbol(shape: str, colour: str, edge: str = symbols.PAPER) -> str:
    """A small picture, as SVG.

    Args:
        shape: One of `symbols.OUTLINES`.
        colour: Its fill.
        edge: The colour of its outline.
    """
    drawing = f'<polygon points="{outline(shape)}" fill="{colour}" stroke="{edge}"/>'
    if (shape, colour) == symbols.CHANGES["close"]:
        drawing += f'<path d="M-3.4-3.4l6.8 6.8m0-6.8l-6.8 6.8" stroke="{edge}" stroke-width="2"/>'
    return _svg(drawing)


def swatch(colour: str) -> str:
    """The legend's symbol for an area."""
    return symbol("square", colour, symbols.BORDER)


def stroke(colour: str, dashes: str = "none") -> str:
    """The legend's symbol for a line. `dashes` is as in SVG."""
    return _svg(
        f'<path d="M-9 0H9" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"/>'
    )


def _svg(drawing: str) -> str:
    size = f'width="{_SYMBOL_PIXELS}" height="{_SYMBOL_PIXELS}"'
    return f'<svg {size} viewBox="-10 -10 20 20" style="vertical-align:middle">{drawing}</svg>'


class Canvas:
    """A map in the making. Each layer is drawn over those before it.

    Args:
        extent: The geometry that the map must show at first.
        basemap: Whether to draw on OpenStreetMap's tiles.

    Attributes:
        map: The folium map.
    """

    def __init__(self, extent: gpd.GeoSeries, *, basemap: bool) -> None:
        self._is_across_180 = crosses_180(extent.to_crs(4326).total_bounds[::2])
        self._blocks: list[str] = []
        self._groups: list[folium.FeatureGroup] = []
        self.map = folium.Map(tiles=None, prefer_canvas=True, control_scale=True, zoom_snap=0.25)
        if basemap:
            folium.TileLayer("OpenStreetMap", control=False, opacity=0.6).add_to(self.map)
        west, south, east, north = self.in_degrees(extent).total_bounds.tolist()
        self.map.fit_bounds(
            [(south, west), (north, east)],
            padding_top_left=(10, 10),
            padding_bottom_right=(_LEGEND_PIXELS + 40, 10),
            max_zoom=16,
        )

    def in_degrees(self, geometry: gpd.GeoSeries) -> gpd.GeoSeries:
        """Some geometry in longitude and latitude, with an area across 180 kept in one piece."""
        geometry = geometry.to_crs(4326)
        return in_one_piece(geometry) if self._is_across_180 else geometry

    def group(self, title: str, *, is_shown: bool = True) -> folium.FeatureGroup:
        """A new entry in the list of layers, which a reader can switch on and off."""
        group = folium.FeatureGroup(escaped(title), show=is_shown)
        group.add_to(self.map)
        self._groups.append(group)
        return group

    def draw(
        self,
        group: folium.FeatureGroup,
        geometry: gpd.GeoSeries,
        styles: Sequence[dict[str, Any]],
        tooltips: Sequence[str] | None = None,
        icon: str | None = None,
    ) -> None:
        """Draw some shapes. One that has no position is left out.

        Args:
            group: The layer to draw in.
            geometry: The shapes, in any CRS. A point is drawn as a circle.
            styles: For each shape, Leaflet's options of a path, such as `fillColor`.
            tooltips: For each shape, what `tooltip` gave. Without them, the mouse passes through.
            icon: A `symbol` to draw at each point, in place of a circle.
        """
        shapes = simplified(self.in_degrees(geometry))
        shapes = shapely.transform(shapes, lambda xy: xy.round(_DECIMALS))
        features = []
        for row in np.flatnonzero(shapely.get_num_coordinates(shapes)).tolist():
            features.append(
                {
                    "type": "Feature",
                    "id": row,
                    "geometry": json.loads(shapely.to_geojson(shapes[row])),
                    "properties": {"tooltip": tooltips[row] if tooltips else ""},
                }
            )
        if not features:
            return
        marker: folium.Marker = folium.CircleMarker()
        if icon:
            size = (_SYMBOL_PIXELS, _SYMBOL_PIXELS)
            marker = folium.Marker(icon=folium.DivIcon(icon, size, class_name="change"))
        folium.GeoJson(
            {"type": "FeatureCollection", "features": features},
            style_function=lambda feature: styles[feature["id"]],
            marker=marker,
            tooltip=folium.GeoJsonTooltip(["tooltip"], labels=False) if tooltips else None,
            interactive=bool(tooltips),
        ).add_to(group)

    def explain(self, heading: str, entries: Sequence[Entry]) -> None:
        """Add a block to the top of the legend, unless it has no entries."""
        if entries:
            lines = [f"{sign} {escaped(label)}" for sign, label in entries]
            self._blocks.insert(0, "<br>".join([f"<b>{escaped(heading)}</b>", *lines]))

    def finish(self, title: str, remarks: Sequence[str], credit: str) -> folium.Map:
        """The map, with its legend and its list of layers.

        Args:
            title: The legend's first line, which stays when a reader folds the legend away.
            remarks: The paragraphs under the title. Empty ones are left out.
            credit: The small print at the foot of the map.
        """
        paragraphs = [*map(escaped, filter(None, remarks)), *self._blocks]
        body = "".join(f'<p style="margin:6px 0 0">{each}</p>' for each in paragraphs)
        legend = f"<details open><summary><b>{escaped(title)}</b></summary>{body}</details>"
        folium.LayerControl(position="topleft").add_to(self.map)
        _Legend(legend, escaped(credit), self._groups).add_to(self.map)
        return self.map


class _Legend(folium.MacroElement):
    """A box in the map's corner, and a credit at its foot.

    Args:
        content: The box, as HTML.
        credit: The credit, as HTML.
        groups: The map's layers from the bottom up, an order that is kept as they are switched.
    """

    _template = Template("""
        {% macro script(this, kwargs) %}
        {
            const map = {{ this._parent.get_name() }};
            const box = L.DomUtil.create("div", "legend leaflet-bar");
            box.innerHTML = {{ this.content | tojson }};
            box.style.cssText = {{ this.style | tojson }};
            L.DomEvent.disableClickPropagation(box);
            L.DomEvent.disableScrollPropagation(box);
            const control = L.control({position: "topright"});
            control.onAdd = () => box;
            control.addTo(map);
            map.attributionControl.addAttribution({{ this.credit | tojson }});
            map.getContainer().style.background = {{ this.paper | tojson }};
            map.getContainer().style.fontSize = "12px";
            const credit = map.attributionControl.getContainer();
            credit.style.cssText = "font-size: 10px; margin-left: 120px";
            // A layer that is switched on would cover the schools, and take their tooltips.
            map.on("overlayadd", () => [{{ this.groups }}].forEach(each => each.bringToFront()));
        }
        {% endmacro %}
    """)

    def __init__(self, content: str, credit: str, groups: list[folium.FeatureGroup]) -> None:
        super().__init__()
        self.groups = ", ".join(group.get_name() for group in groups)
        self.content = content
        self.credit = credit
        self.paper = symbols.PAPER
        self.style = (
            f"background: {symbols.PAPER}; color: {symbols.INK}; font: 12px/1.3 sans-serif; "
            f"padding: 8px; width: {_LEGEND_PIXELS}px; max-height: calc(100vh - 80px); "
            "overflow-y: auto"
        )
