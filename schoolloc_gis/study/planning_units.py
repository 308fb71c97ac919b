"""What the zones' own columns say about how boundaries may be drawn."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from schoolloc_gis.arrays import Floats, Ints, ratio, run_keys
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import PlanningUnits, Study
from schoolloc_gis.study.neighbours import Adjacency, find_adjacency
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.identity import identified
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.schema import Settings


def with_planning_units(study: Study, files: Files) -> Study:
    """The study with its `units`, and each `locked_zones` as ids, if it has boundaries."""
    source = study.settings.boundaries
    if source is None or study.zoned_by_level is None:
        return study
    zones = study.zones
    findings = files.findings
    shapes = None if zones.shapes is None else zones.shapes.to_numpy()
    adjacency = find_adjacency(shapes, zones.xy, study.zoned_by_level)
    if any(scenario.redraw for scenario in study.settings.scenarios.values()):
        _note_shapes(adjacency, zones.ids, findings)
        if shapes is not None and (shapely.get_dimensions(shapes) < 2).any():
            findings.warn(
                "redraw_from_points",
                "Zones that are points have no borders, so each is given the land nearest to it. "
                "A boundary may then cross water. Polygons are better, and max_added_minutes on "
                "real roads guards against that.",
            )

    @cache
    def table() -> Table:
        return zone_table(study, files)

    neighbourhood = np.arange(len(zones.ids))
    if source.neighbourhood:
        neighbourhood = _neighbourhoods(table(), source.neighbourhood, adjacency, findings)
    shares = [_need_share(table(), column, study) for column in source.needs]
    need_share = np.reshape(shares, (len(shares), len(zones.ids))).T
    settings = study.settings
    if any(isinstance(each.locked_zones, dict) for each in settings.scenarios.values()):
        settings = _with_locked_zone_ids(settings, table(), zones.ids)
    units = PlanningUnits(adjacency, neighbourhood, list(source.needs), need_share)
    return replace(study, settings=settings, units=units)


def zone_table(study: Study, files: Files) -> Table:
    """The zones' own table, in the order of their ids."""
    zones = study.settings.zones
    if study.has_only_schools or (zones.population and zones.population.grid_km):
        raise InputError(
            Message(
                "[boundaries]: zones of a grid, or around schools, have no columns. Give polygons "
                "as its path."
            )
        )
    return identified(files.open(zones, "[zones]"), zones.id, column_names.ZONE_ID, files.findings)


def units_of(study: Study) -> PlanningUnits:
    """The units of a study that has boundaries."""
    if study.units is None:
        raise ValueError("The study has no boundaries.")
    return study.units


def neighbouring_zones(study: Study) -> tuple[Ints, Ints]:
    """Each pair of zones that lie side by side, both ways and sorted.

    With levels, a zone's neighbours are those of its own level, and the other zones of its area.
    """
    adjacency = units_of(study).adjacency
    count = study.zones_per_area
    if count == 1 or not len(adjacency.area):
        return adjacency.area, adjacency.neighbour
    shape = (len(study.areas.ids),) * 2
    ends = (adjacency.area, adjacency.neighbour)
    beside = sparse.coo_array((np.ones(len(adjacency.area)), ends), shape)
    pairs = sparse.kronsum(1 - np.eye(count), beside, format="csr")
    pairs.eliminate_zeros()
    pairs.sort_indices()
    return run_keys(pairs.indptr), pairs.indices.astype(np.int64)


def home_areas(study: Study, site_xy: Floats) -> Ints:
    """By site: the area in which it stands, or else the nearest. -1 where that is unknown."""
    land = units_of(study).adjacency.land
    home = study.sites.home_zone.copy()
    if land is None:
        return home
    sites = np.flatnonzero((home < 0) & ~np.isnan(site_xy[:, 0]))
    site, area = shapely.STRtree(land).query_nearest(shapely.points(site_xy[sites]))
    # A site on a border gets the first of its areas.
    order = np.argsort(-area, kind="stable")
    home[sites[site[order]]] = area[order]
    return home


def _note_shapes(adjacency: Adjacency, ids: list[str], findings: Findings) -> None:
    if adjacency.land is None:
        findings.warn(
            "redraw_without_shapes",
            "The zones have no positions, so a new boundary may be in any number of pieces.",
        )
        return
    is_crossing = (adjacency.metres == 0) & (adjacency.area < adjacency.neighbour)
    ends = zip(adjacency.area[is_crossing], adjacency.neighbour[is_crossing], strict=True)
    if crossings := [f"{ids[area]} + {ids[other]}" for area, other in ends]:
        findings.assume(
            "islands_joined",
            "Each island of zones counts as beside the nearest other zone: {ids}.",
            ids=listing(crossings),
        )


def _neighbourhoods(table: Table, name: str, adjacency: Adjacency, findings: Findings) -> Ints:
    names = table.filled_text(table.require(name, "[boundaries] neighbourhood"))
    number = pd.factorize(names)[0]
    number = np.where(names == "", len(names) + np.arange(len(names)), number)
    if adjacency.land is None:
        return np.unique(number, return_inverse=True)[1]
    piece = adjacency.pieces(number)
    parts = pd.Series(piece).groupby(names.to_numpy()).nunique().drop("", errors="ignore")
    if (parts > 1).any():
        findings.warn(
            "neighbourhoods_in_parts",
            "These neighbourhoods are in parts, so only each part is kept together: {ids}.",
            ids=listing(parts.index[parts > 1]),
        )
    return piece


def _need_share(table: Table, name: str, study: Study) -> Floats:
    column = table.require(name, "[boundaries] needs")
    zones = study.settings.zones
    students = study.zones.students.sum(axis=1) / zones.scale
    counts = table.numbers(column, replacements=zones.replace)
    if (is_over := counts > students + 0.5).any():
        raise table.fault(
            column,
            is_over,
            Message("counts more than the zone's students"),
            Message("Give a count of students."),
        )
    return np.minimum(ratio(counts, students, 0.0), 1)


def _with_locked_zone_ids(settings: Settings, table: Table, ids: list[str]) -> Settings:
    scenarios = dict(settings.scenarios)
    for name, scenario in scenarios.items():
        if isinstance(conditions := scenario.locked_zones, dict):
            key = f"[scenarios.{name}] locked_zones"
            found = table.matches(conditions, key)
            if conditions and not found.any():
                raise InputError(
                    Message(
                        "{key} matches no zone of {file}. Correct the filter.",
                        key=key,
                        file=table.label,
                    )
                )
            locked = np.array(ids, object)[found].tolist()
            scenarios[name] = scenario.model_copy(update={"locked_zones": locked})
    return settings.model_copy(update={"scenarios": scenarios})
