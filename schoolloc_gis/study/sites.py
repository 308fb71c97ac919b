"""Today's schools, the candidates and the zones as one list of sites."""

from dataclasses import fields, replace
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study import attributes, traits
from schoolloc_gis.study.consistency import seats_in
from schoolloc_gis.study.level_settings import levels_of
from schoolloc_gis.study.levels import Levels
from schoolloc_gis.study.model import Sites, Study, Zones
from schoolloc_gis.study.reach import site_limit
from schoolloc_gis.study.readers import positions
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.study.settings.schema import Settings
from schoolloc_gis.study.settings.sources import LayerSource, SiteSource
from schoolloc_gis.study.site_columns import as_candidates, as_schools, blank_sites
from schoolloc_gis.study.site_rows import SiteRows

_ZONE_SITE_PREFIX = "zone:"
Points = dict[str, tuple[float, float]]
"""By id: a longitude and a latitude."""


def read_sites(
    schools: SiteRows | None,
    candidates: SiteRows | None,
    settings: Settings,
    zones: Zones,
    files: Files,
) -> Sites:
    """Put schools, candidates and zones together, sorted by id.

    Args:
        schools: Today's schools, if any.
        candidates: The rows of `[candidates]`, if any.
        settings: The settings with their types and tastes filled in.
        zones: They become sites too on request, or if there are no others.
        files: Opens the study's files, and collects what is found in them.
    """
    findings = files.findings
    parts = []
    if schools:
        parts.append(as_schools(schools, settings, findings))
    if candidates:
        parts.append(as_candidates(candidates, settings.candidates, settings, findings))
    if settings.candidates.zones or not parts:
        ids = [_ZONE_SITE_PREFIX + id_ for id_ in zones.ids] if parts else zones.ids
        blank = blank_sites(ids, zones.names, zones.xy, settings)
        limits = _stated_seat_limits(settings.candidates, has_file=candidates is not None)
        seat_limits = np.tile(limits, (len(ids), 1))
        parts.append(replace(blank, home_zone=np.arange(len(ids)), seat_limits=seat_limits))
    if settings.candidates.points:
        parts.append(_at_points(settings.candidates.points, settings, zones))
    sites = _merged(parts)
    remedy = Message("Give a layer of [candidates], or give every scenario the goal 'reach'.")
    check_limit(site_limit(settings), len(sites.ids), Message("The study"), remedy)
    is_open = sites.today > 0
    new_grade = settings.schools.new_performance or ""
    grades = [
        g if open_ else new_grade for g, open_ in zip(sites.performance, is_open, strict=True)
    ]
    sites = replace(sites, performance=grades)
    sites = _with_usable_spans(sites, levels_of(settings), findings)
    sites = replace(sites, utility=attributes.site_utility(sites, settings, findings))
    if settings.candidates.exclude:
        sites = _without_excluded(sites, settings.candidates.exclude, zones, files)
    return sites


def _stated_seat_limits(source: SiteSource, *, has_file: bool) -> list[float]:
    """The fewest and the most seats, where each is one number for all sites, or else NaN."""
    limits = []
    for key in ("min_capacity", "max_capacity"):
        text = getattr(source, key) or ""
        if text and not has_file and not seats_in(text):
            raise InputError(
                Message(
                    "[candidates] {key} names the column '{text}', but zones as sites have no "
                    "columns. Give a number of seats.",
                    key=key,
                    text=text,
                )
            )
        limits.append(seats_in(text) or np.nan)
    return limits


def _with_usable_spans(sites: Sites, levels: Levels, findings: Findings) -> Sites:
    """The sites, where an empty one with rolls of 0 may open with all levels."""
    is_idle = (sites.today > 0) & (sites.span == 0)
    if is_idle.any():
        findings.warn(
            "schools_without_levels",
            "These schools teach none of the study's levels, so nobody in it can attend them, and "
            "no search changes them. Filter them out, unless you want them counted: {ids}.",
            ids=listing(np.array(sites.names, object)[is_idle]),
        )
    is_blank = (sites.today == 0) & (sites.span == 0)
    return replace(sites, span=np.where(is_blank, levels.full_span, sites.span))


def with_points(study: Study, points: Points) -> Study:
    """A study that is read already, with more empty sites after its own."""
    own = study.settings.candidates
    own = own.model_copy(update={"points": own.points | points})
    settings = study.settings.model_copy(update={"candidates": own})
    added = _at_points(points, settings, study.areas)
    added = replace(added, performance=[settings.schools.new_performance or ""] * len(points))
    sites = _merged([study.sites, added], is_sorted=False)
    sites = replace(sites, utility=attributes.site_utility(sites, settings, Findings()))
    constants = study.level_constants
    if constants is not None:
        constants = np.vstack([constants, np.zeros(added.level_rolls.shape)])
    return replace(study, settings=settings, sites=sites, level_constants=constants)


def _at_points(points: Points, settings: Settings, zones: Zones) -> Sites:
    if zones.shapes is None or settings.travel.matrix:
        raise InputError(
            Message(
                "The new sites {ids} need routing, but this study has a ready travel table. Add "
                "them to the schools and to that table, or give roads.",
                ids=listing(points),
            )
        )
    places = gpd.GeoSeries.from_xy(*np.array(list(points.values())).T, crs=4326)
    km = positions.km_to_nearest(places, zones.shapes)
    is_far = ~(km <= settings.travel.max_distance_km)
    if is_far.any():
        raise InputError(
            Message(
                "These new sites lie far from every zone: {ids}. Give the longitude first, and "
                "then the latitude.",
                ids=listing(np.array(list(points))[is_far]),
            )
        )
    return blank_sites(
        list(points),
        list(points),
        positions.inner_points(places.to_crs(zones.shapes.crs)),
        settings,
    )


def _merged(parts: list[Sites], *, is_sorted: bool = True) -> Sites:
    ids = np.array([id_ for part in parts for id_ in part.ids], object)
    order = np.argsort(ids, kind="stable")
    in_order = ids[order]
    shared = in_order[1:][in_order[1:] == in_order[:-1]]
    if len(shared):
        raise InputError(
            Message(
                "These ids belong both to a school and to a candidate site: {ids}. Give the "
                "candidates ids of their own.",
                ids=listing(shared),
            )
        )

    order = order if is_sorted else np.arange(len(ids))

    def joined(name: str) -> Any:
        pieces = [getattr(part, name) for part in parts]
        if isinstance(pieces[0], list):
            return np.concatenate([np.array(piece, object) for piece in pieces])[order].tolist()
        return np.concatenate(pieces)[order]

    sites = Sites(**{field.name: joined(field.name) for field in fields(Sites)})
    return replace(sites, compare_by=traits.with_blanks(sites.compare_by))


def _without_excluded(sites: Sites, source: LayerSource, zones: Zones, files: Files) -> Sites:
    table = files.open(source, "[candidates.exclude]")
    areas = positions.require_geometry(table, source, files.findings)
    if zones.shapes is None or not (shapely.get_dimensions(areas.to_numpy()) == 2).any():
        raise InputError(
            Message(
                "{file}: exclusion needs polygons here, and sites with positions.", file=table.label
            )
        )
    tree = shapely.STRtree(areas.to_crs(zones.shapes.crs).to_numpy())
    inside = np.unique(tree.query(shapely.points(sites.xy), "intersects")[0])
    barred = inside[sites.today[inside] == 0]
    allowed = sites.allowed.copy()
    allowed[barred] = np.arange(allowed.shape[1]) == 0
    files.findings.assume(
        "excluded_sites",
        "Candidate sites inside the exclusion areas, where nothing may open: {count}.",
        count=len(barred),
    )
    return replace(sites, allowed=allowed)
