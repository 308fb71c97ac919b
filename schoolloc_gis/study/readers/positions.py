"""Where a table's rows are: geometry or coordinate columns, their CRS, and checks on both."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from schoolloc_gis.arrays import Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.numbers import parse_angle
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.sources import LayerSource

_DEGREES_OUTSIDE_CRS = 15
_FEW = 0.01
_GROUPED = r"-?\d{1,3}([.,])\d{3}(\1\d{3})+"
_SRID = r"^SRID=(\d+);"
_WKT = r"(?i)(SRID=\d+;)?(MULTI)?(POINT|POLYGON|LINESTRING) ?[ZM]* ?\("


def read_geometry(table: Table, source: LayerSource, findings: Findings) -> gpd.GeoSeries | None:
    """Each row's shape, repaired if need be, or None for a row that has none.

    The whole answer is None if the table has no positions.

    Args:
        table: Has geometry, or columns of coordinates or of WKT.
        source: May name those columns, and state the CRS.
        findings: Receives any warning, and what is assumed.
    """
    stated = source.crs or table.crs
    crs = parse_crs(stated, table.section) if stated else None
    frame = table.frame
    if isinstance(frame, gpd.GeoDataFrame) and not (source.x or source.y):
        shapes = frame.geometry.to_numpy()
        crs = crs or frame.crs
    elif columns := coordinate_columns(table, source):
        in_degrees = table.find(column_names.LONGITUDE) == columns[0]
        crs = crs or (CRS(4326) if in_degrees else None)
        is_angle = crs is None or crs.is_geographic
        x, y = (_coordinates(table, column, is_angle, findings) for column in columns)
        shapes = np.where(np.isnan(x + y), None, shapely.points(x, y))
    elif (wkt := _wkt_column(table)) is not None:
        texts = wkt.str.replace(_SRID, "", regex=True).str.replace("\xa0", " ").to_numpy()
        shapes = shapely.from_wkt(texts, on_invalid="fix")
        note_closed_rings(
            shapely.from_wkt(texts, on_invalid="ignore"), shapes, table.label, findings
        )
        if crs is None and len(codes := wkt.str.extract(_SRID)[0].dropna().unique()) == 1:
            crs = parse_crs(codes[0], table.section)
    else:
        return None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        remedy = Message('Add one to {section}, such as crs = "EPSG:4326"', section=table.section)
        if not table.section.startswith("["):
            alternative = table.remedy(Message("state it"), "crs=EPSG:4326")
            remedy = Message("Export it with one") + alternative
        raise InputError(
            Message(
                "{file}: has no coordinate system (CRS). {remedy} for longitude and latitude, or "
                "restore the .prj file.",
                file=table.label,
                remedy=remedy,
            )
        )
    shapes = shapely.force_2d(np.where(shapely.is_empty(shapes), None, shapes))
    geometry = gpd.GeoSeries(_repaired(shapes, table, findings), crs=crs)
    _check_crs_fits(geometry, table)
    return geometry


def require_geometry(table: Table, source: LayerSource, findings: Findings) -> gpd.GeoSeries:
    """Each row's shape, as `read_geometry` gives it. A table with no positions is an error.

    Args:
        table: Has geometry, or columns of coordinates or of WKT.
        source: May name those columns, and state the CRS.
        findings: Receives any warning, and what is assumed.
    """
    geometry = read_geometry(table, source, findings)
    if geometry is None:
        remedy = table.remedy(
            Message("name its coordinate columns"),
            "x=COLUMN|y=COLUMN|crs=EPSG:4326",
            Message('x = "...", y = "..." and crs = "..."'),
        )
        raise InputError(
            Message(
                "{file}: has no geometry, and no columns called lon and lat. Add them{remedy}. Its "
                "columns: {columns}.",
                file=table.label,
                remedy=remedy,
                columns=listing(table.columns, 60),
            )
        )
    return geometry


def note_closed_rings(strict: Any, mended: Any, label: str, findings: Findings) -> None:
    """Tell of the shapes that could be read only by closing their rings.

    Args:
        strict: The shapes as they were read with no repairs, with None for any that failed.
        mended: The same shapes, read with repairs.
        label: What messages call the file.
        findings: Receives any warning, and what is assumed.
    """
    is_closed = shapely.is_missing(np.asarray(strict)) & ~shapely.is_missing(np.asarray(mended))
    if is_closed.any():
        findings.warn(
            "rings_closed",
            "{file}: polygons that do not end where they start were closed: {count:,}.",
            file=label,
            count=int(is_closed.sum()),
        )


def coordinate_columns(table: Table, source: LayerSource) -> tuple[str, str] | None:
    """The columns of x and y: those named, or else a pair with usual names that suits the CRS."""
    pairs = [(column_names.LONGITUDE, column_names.LATITUDE), (column_names.X, column_names.Y)]
    stated = source.crs or table.crs
    if "x" in table.named or (stated and parse_crs(stated, table.section).is_projected):
        pairs.reverse()
    for x_names, y_names in pairs:
        x = table.choose(source.x, "x", x_names)
        y = table.choose(source.y, "y", y_names)
        if x and y:
            return x, y
    return None


def local_crs(geometry: gpd.GeoSeries) -> CRS:
    """A CRS in true metres around the middle of a layer, whatever the layer's own CRS."""
    shapes = geometry.dropna().to_numpy()
    points = shapely.centroid(shapes)
    if geometry.crs.is_geographic:  # the centroid of a shape across 180 degrees is near 0
        for row in np.flatnonzero(np.ptp(shapely.bounds(shapes)[:, ::2], axis=1) > 180):
            points[row] = shapely.Point(shapely.get_coordinates(shapes[row])[0])
    middles = gpd.GeoSeries(points, crs=geometry.crs)
    degrees = middles.to_crs(4326)
    lon, lat = (round(float(np.sort(c)[len(c) // 2]), 2) for c in (degrees.x, degrees.y))
    return CRS(f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84 +units=m")


def in_metres(geometry: gpd.GeoSeries) -> gpd.GeoSeries:
    """A layer in its `local_crs`, where the halves of a polygon cut at 180 degrees are one."""
    shapes = geometry.to_crs(local_crs(geometry))
    for row in np.flatnonzero(shapes.notna() & ~shapes.is_valid):
        shapes.iloc[row] = shapely.union_all(shapely.buffer(shapely.get_parts(shapes.iloc[row]), 0))
    return shapes


def in_one_piece(geometry: gpd.GeoSeries) -> gpd.GeoSeries:
    """A layer in degrees with its longitudes from 0 to 360, for an area across 180."""
    return geometry.transform(lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))


def crosses_180(lon: Floats) -> bool:
    """Whether an area with these longitudes lies across 180 degrees."""
    return bool(np.nanmax(lon) > 180 or np.nanmax(lon) - np.nanmin(lon) > 180)


def inner_points(shapes: gpd.GeoSeries) -> Floats:
    """The x and y of each shape's centroid, or of a point inside it if the centroid is not."""
    array = shapes.to_numpy()
    centres = shapely.centroid(array)
    points = np.where(shapely.intersects(array, centres), centres, shapely.point_on_surface(array))
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def _coordinates(table: Table, column: str, is_angle: bool, findings: Findings) -> Floats:
    """A column of coordinates. In a long register, a few garbled ones count as missing."""
    values = table.parse(column, ".," if is_angle else table.likely_decimal)
    remedy = ""
    if is_angle and not pd.api.types.is_numeric_dtype(table.frame[column]):
        texts = table.text(column)
        values[np.isnan(values)] = list(map(parse_angle, texts[np.isnan(values)]))
        if (grouped := texts.str.fullmatch(_GROUPED).to_numpy(bool)).any():
            values[grouped] = np.nan
            remedy = Message(
                "A spreadsheet seems to have turned the decimal point into thousands marks. Get "
                "the file again, and do not save it from there; or else give the right crs."
            )
    garbled = ~np.isfinite(values) & ~table.is_blank(column)
    if garbled.mean() > _FEW:
        raise table.fault(
            column,
            garbled,
            Message("needs numbers"),
            remedy or Message("Write coordinates as plain decimals."),
        )
    if garbled.any():
        findings.warn(
            "coordinates_not_numbers",
            "{file}: these values of {column} are no numbers, and count as missing: {values}.",
            file=table.label,
            column=column,
            values=table.quote_cells(column, garbled),
        )
    return np.where(garbled, np.nan, values)


def km_to_nearest(shapes: gpd.GeoSeries, targets: gpd.GeoSeries) -> Floats:
    """Each shape's distance from the nearest target (in a metric CRS), or infinity if unknown."""
    km = np.full(len(shapes), np.inf)
    shapes = shapes.to_crs(targets.crs)
    usable = np.flatnonzero(np.isfinite(shapes.bounds.to_numpy()).all(axis=1))
    (own, _), metres = shapely.STRtree(targets.to_numpy()).query_nearest(
        shapes.to_numpy()[usable], return_distance=True, all_matches=False
    )
    km[usable[own]] = metres / 1000
    return km


def _wkt_column(table: Table) -> pd.Series | None:
    names = [name for name in table.frame.columns if name.lower() in column_names.WKT] or [
        name
        for name in table.frame.columns[~table.frame.columns.duplicated(keep=False)]
        if table.rows(np.arange(min(len(table), 100))).text(name).str.match(_WKT).any()
    ]
    if len(names) > 1 and names[0].lower() not in column_names.WKT:
        raise InputError(
            Message(
                "{file}: several columns hold geometry: {names}. Rename the one to use to wkt.",
                file=table.label,
                names=listing(names),
            )
        )
    return table.text(names[0]) if names else None


def parse_crs(written: str, section: str) -> CRS:
    """The CRS that a table of the study file states."""
    try:
        return CRS(int(written) if written.isdecimal() else written)
    except CRSError:
        raise InputError(
            Message(
                '{section} crs = "{written}" is no known CRS. Write its code, as in "EPSG:4326".',
                section=section,
                written=written,
            )
        ) from None


def _repaired(shapes: np.ndarray, table: Table, findings: Findings) -> np.ndarray:
    broken = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_valid(shapes)
    is_garbled = broken.copy()
    is_garbled[broken] = [
        not np.isfinite(shapely.get_coordinates(own)).all() for own in shapes[broken]
    ]
    if is_garbled.any():
        raise InputError(
            Message(
                "{file}: these polygons have coordinates that are no numbers: {ids}. Draw or "
                "export them again.",
                file=table.label,
                ids=listing(table.name_rows(is_garbled)),
            )
        )
    if broken.any():
        findings.warn(
            "polygons_repaired",
            "{file}: invalid polygons were repaired: {ids}.",
            file=table.label,
            ids=listing(table.name_rows(broken)),
        )
        for row in np.flatnonzero(broken):
            parts = shapely.get_parts(shapely.make_valid(shapes[row]))
            areas = parts[shapely.get_dimensions(parts) == 2]
            shapes[row] = shapely.union_all(areas) if len(areas) else shapely.centroid(parts[0])
    return shapes


def _check_crs_fits(geometry: gpd.GeoSeries, table: Table) -> None:
    present = geometry.notna().to_numpy()
    if not present.any():
        return
    x, y = geometry.bounds.to_numpy()[:, :2].T
    like_degrees = (np.abs(x) <= 360) & (np.abs(y) <= 90)
    remedy = Message("Check that x and y are not swapped")
    remedy += table.remedy(Message("set the right CRS"), "crs=EPSG:4326", 'crs = "EPSG:4326"') + "."
    if geometry.crs.is_geographic:
        bad = present & ~like_degrees
        complaint = Message("is in degrees, but these coordinates are not")
    elif like_degrees[present].all() and 0 < np.ptp(x[present]) + np.ptp(y[present]) < 5:
        bad = present
        complaint = Message("is not in degrees, but these coordinates seem to be")
    else:
        lon, lat = geometry.to_crs(4326).bounds.to_numpy()[:, :2].T
        bad = present & ~np.isfinite(lon + lat)
        complaint = Message("does not reach these coordinates")
        # Landsat and AccessMod carry a northern UTM zone south, with negative northings.
        is_carried_south = (geometry.crs.utm_zone or "").endswith("N") and bool(
            ((y < 0) & (x > 0) & (x < 1_000_000))[present].all()
        )
        if (area := geometry.crs.area_of_use) and not is_carried_south:
            outside = np.maximum(area.south - lat, lat - area.north) > _DEGREES_OUTSIDE_CRS
            if outside[present].all():
                bad |= outside
    if bad.any():
        rows = zip(table.name_rows(bad), x[bad], y[bad], strict=True)
        places = (
            Message("{row} ({east:.10g}, {north:.10g})", row=row, east=east, north=north)
            for row, east, north in rows
        )
        raise InputError(
            Message(
                "{file}: its CRS, {name}, {complaint}: {ids}. {remedy}",
                file=table.label,
                name=geometry.crs.name,
                complaint=complaint,
                ids=listing(places, 4),
                remedy=remedy,
            )
        )
