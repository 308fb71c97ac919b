"""Road layers in the common schemas, translated to OpenStreetMap's keys and values."""

import re

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.sources import RoadSource
from schoolloc_gis.travel.roads import overture
from schoolloc_gis.travel.roads.network import TAGS, with_all_tags
from schoolloc_gis.travel.roads.profiles import CAR_KPH, PATHS
from schoolloc_gis.travel.roads.tags import DIRECTIONS, PAVED, UNPAVED

_TIGER = {
    "s1100": "motorway", "s1200": "primary", "s1400": "residential", "s1500": "track",
    "s1630": "motorway_link", "s1640": "unclassified", "s1710": "footway", "s1720": "steps",
    "s1730": "service", "s1740": "track", "s1750": "no", "s1780": "service", "s1810": "path",
    "s1820": "cycleway", "s1830": "bridleway", "l4165": "ferry",
}  # fmt: skip
_OPEN_ROADS = {
    "a_road": "primary", "b_road": "secondary", "minor_road": "tertiary",
    "classified_unnumbered": "tertiary", "local_road": "residential", "not_classified": "service",
    "local_access_road": "service", "restricted_local_access_road": "service",
    "secondary_access_road": "service",
}  # fmt: skip
_CLASSES = {
    **_TIGER,
    **_OPEN_ROADS,
    **{f"track_grade{grade}": "track" for grade in range(1, 6)},
    "unknown": "unclassified",
}
_NOT_ROADS = ("waterway", "railway", "aerialway", "barrier", "man_made")
_HSTORE_PAIR = re.compile(r'"([^"]+)"=>"((?:[^"\\]|\\.)*)"')
_LOWEST_FIRST = ["steps", *PATHS, *sorted(CAR_KPH, key=CAR_KPH.__getitem__)]
_GDAL = "GDAL OpenStreetMap"
_GEOFABRIK = "Geofabrik"
_OVERTURE = "Overture"


def read_tags(table: Table, source: RoadSource, findings: Findings) -> tuple[pd.DataFrame, Bools]:
    """A layer's columns as tags, and which of its rows are roads or ferries.

    Args:
        table: The layer's features, in any common schema.
        source: `[travel.roads]`, which may name its columns and translate their codes.
        findings: Receives any warning, and what is assumed.
    """
    columns = {
        "class": table.choose(source.road_class, "road_class", column_names.ROAD_CLASS),
        "speed": table.choose(source.speed, "speed", column_names.SPEED),
        "direction": table.choose(source.direction, "direction", column_names.DIRECTION),
        "surface": table.choose(source.surface, "surface", column_names.SURFACE),
    }
    if columns["class"] in (None, "class") and source.road_class is None:
        columns["class"] = _open_roads_function(table) or columns["class"]
    schema = _schema(table, columns["class"])
    unit = "km/h"
    tags = with_all_tags(_packed_tags(table, schema))
    for key in TAGS:
        # A column that the settings turn off is not read under its usual name either.
        if key not in ("speed", "oneway", "surface") and (column := table.find([key])):
            tags[key] = _values(table, column).where(lambda own: own != "", tags[key])
    # QGIS calls the column that names a merged feature's source `layer` too.
    numbers = [text for text in tags["layer"].unique() if re.fullmatch(r"[-+]?\d", text)]
    tags["layer"] = tags["layer"].where(tags["layer"].isin(numbers), "")
    if column := columns["surface"]:
        tags["surface"] = _surfaces(table, column, source, findings)
    if column := columns["class"]:
        classes = _values(table, column, _CLASSES | source.class_codes).map(_lowest_class)
        # Overture's unbuilt roads keep their class, and have a flag.
        is_unbuilt = (tags["highway"] != "") & (schema == _OVERTURE)
        tags["highway"] = classes.mask(is_unbuilt, tags["highway"])
        tags.loc[_values(table, column) == "track_grade1", "surface"] = "paved"
        tags.loc[tags["highway"] == "ferry", "route"] = "ferry"
    elif not tags["highway"].any():
        findings.warn(
            "no_road_class",
            "{file}: no column of road classes was found, so every line is an ordinary road that "
            "children may walk. Name it with `road_class`, and translate it with `class_codes`.",
            file=table.label,
        )
    if column := columns["speed"]:
        speeds = _values(table, column)
        if (source.speed_unit or ("mph" if "mph" in fold(column) else "")) == "mph":
            speeds = speeds.str.replace(r"(\d)(?=;|$)", r"\1 mph", regex=True)
            unit = "mph"
        tags["maxspeed" if fold(column) == "maxspeed" else "speed"] = speeds
    if column := columns["direction"]:
        tags["oneway"] = _directions(table, column, source, schema, findings)
    elif fold(columns["class"]) != "highway":
        # Only OpenStreetMap draws its motorways in the direction of travel.
        tags["oneway"] = tags["oneway"].replace("", "no")
    findings.assume(
        "road_columns",
        "{file}: how the roads are read. Schema: {schema}; class: {kind}; speed: {speed}; "
        "direction: {direction}; surface: {surface}.",
        file=table.label,
        schema=schema,
        kind=columns["class"] or "-",
        speed=f"{columns['speed']} ({unit})" if columns["speed"] else "-",
        direction=columns["direction"] or "-",
        surface=columns["surface"] or "-",
    )
    is_road = _is_road(table, tags, schema)
    if not is_road.all():
        findings.assume(
            "not_roads",
            "{file}: lines that are no roads, such as rivers and railways, are left out: "
            "{count:,}.",
            file=table.label,
            count=int((~is_road).sum()),
        )
    return tags, is_road


def _schema(table: Table, class_column: str | None) -> str:
    classes = set(map(fold, table.text(class_column).unique())) if class_column else set()
    if table.find(["other_tags"]) or (table.find(["z_order"]) and table.find(["highway"])):
        return _GDAL
    if overture.is_overture(table):
        return _OVERTURE
    signs = {
        _GEOFABRIK: fold(class_column) == "fclass",
        "TIGER": classes & _TIGER.keys(),
        "OS Open Roads": classes & _OPEN_ROADS.keys(),
        "osmnx": table.find(["osmid"]),
        "OpenStreetMap": fold(class_column) == "highway",
    }
    return next((name for name, sign in signs.items() if sign), "-")


def _open_roads_function(table: Table) -> str | None:
    """OS Open Roads as a shapefile calls its finer column of classes `function`."""
    column = table.find(["function"])
    return column if column and set(table.text(column).map(fold)) & _OPEN_ROADS.keys() else None


def _packed_tags(table: Table, schema: str) -> pd.DataFrame:
    """The tags that a schema keeps inside cells."""
    rows: list[dict[str, str]] | None = None
    if schema == _OVERTURE:
        rows = overture.tags_of(table)
    elif column := table.find(["other_tags"]):
        rows = [
            {key: value.strip() for key, value in _HSTORE_PAIR.findall(text) if key in TAGS}
            for text in table.text(column).str.lower()
        ]
    return pd.DataFrame(rows, index=table.frame.index)


def _values(table: Table, column: str, codes: dict[str, str] | None = None) -> pd.Series:
    """A column in lower case, with codes translated, and lists as OpenStreetMap writes them."""
    meanings = {fold(code): meaning for code, meaning in (codes or {}).items()}
    row, written = pd.factorize(table.text(column))
    is_blank = table.rows(np.unique(row, return_index=True)[1]).is_blank(column)
    texts = ["" if blank else text.lower() for text, blank in zip(written, is_blank, strict=True)]
    plain = [
        ";".join(re.findall(r"[^\[\],'\" ][^\[\],'\"]*", text)) if text.startswith("[") else text
        for text in texts
    ]
    values = np.array([meanings.get(fold(text), text) for text in plain], object)
    return pd.Series(values[row], table.frame.index, object)


def _lowest_class(text: str) -> str:
    """An edge that osmnx has merged from several ways is no better than the least of them."""
    if ";" not in text:
        return text
    classes = text.split(";")
    return next((kind for kind in _LOWEST_FIRST if kind in classes), min(classes))


def _directions(
    table: Table, column: str, source: RoadSource, schema: str, findings: Findings
) -> pd.Series:
    written = _values(table, column, {**source.direction_codes})
    # With B for both, F and T mean from and to. Without it, they are false and true.
    if (
        schema != _GEOFABRIK
        and {*_values(table, column)} <= {"t", "f", ""}
        and written.isin(["t", "f"]).any()
    ):
        findings.assume(
            "directions_true_false",
            "{file}: in {column}, T is read as one-way and F as two-way. If they mean to and "
            "from, set `direction_codes`.",
            file=table.label,
            column=column,
        )
        written = written.replace({"t": "yes", "f": "no"})
    if (unknown := ~written.isin(DIRECTIONS).to_numpy()).any():
        remedy = Message('Translate them: [travel.roads] direction_codes = {{ "2" = "backward" }}.')
        raise table.fault(
            column, unknown, Message("needs directions such as yes, no and -1"), remedy
        )
    return written


def _surfaces(table: Table, column: str, source: RoadSource, findings: Findings) -> pd.Series:
    written = _values(table, column, {**source.surface_codes})
    parts = {text: [fold(part) for part in text.split(";")] for text in written.unique()}
    surfaces = written.map({text: min({*own} & UNPAVED or own) for text, own in parts.items()})
    if unknown := sorted(set(surfaces) - PAVED - UNPAVED - {""}):
        findings.warn(
            "unknown_surfaces",
            "Unknown surfaces count as paved; translate them with `surface_codes`: {names}.",
            names=", ".join(unknown[:12]),
        )
    return surfaces


def _is_road(table: Table, tags: pd.DataFrame, schema: str) -> Bools:
    is_other = np.full(len(table), schema == _GDAL)
    for column in filter(None, (table.find([name]) for name in _NOT_ROADS)):
        is_other |= ~table.is_blank(column)
    is_other &= (tags["highway"] == "").to_numpy()
    if schema == _OVERTURE and (kinds := table.find(["subtype"])):
        is_other |= (table.text(kinds) != "road").to_numpy()
    if schema == "TIGER":  # its file of all edges has streams, rails and borders too
        is_other |= tags["highway"].str.fullmatch(r"[a-rt-z]\d{4}").to_numpy(bool)
    return ~is_other | (tags["route"] == "ferry").to_numpy()
