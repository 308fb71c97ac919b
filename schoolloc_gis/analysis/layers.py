"""The tables of a solved plan as map layers, in the zones' own CRS."""

from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.analysis.areas import area_table
from schoolloc_gis.analysis.dissolving import Dissolver
from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.neighbours import land_of
from schoolloc_gis.study.planning_units import units_of
from schoolloc_gis.study.readers.positions import crosses_180, in_one_piece


class Mapper:
    """Gives a study's tables their geometry. In a study of tables alone, they get none."""

    def __init__(self, study: Study, *, with_areas: bool = True) -> None:
        """Without areas, it leaves out the catchments and boundaries, which are slow to merge."""
        self._study = study
        self._zones = study.areas
        self._with_areas = with_areas
        self._crs = None if study.zones.geometry is None else study.zones.geometry.crs
        self._is_across_180 = bool(
            self._crs and self._crs.is_geographic and crosses_180(self._longitudes())
        )
        self._origins = self._points(self._zones.xy)
        self._sites = self._points(study.sites.xy)

    def plan_layers(
        self,
        schools: pd.DataFrame,
        zones: pd.DataFrame,
        flows: pd.DataFrame,
        moves: pd.DataFrame | None,
    ) -> dict[str, pd.DataFrame]:
        """The layers of one plan, by kind.

        Args:
            schools: A row for each site, from `school_table`.
            zones: A row for each zone, from `zone_table`.
            flows: A row for each area and school, from `flow_table`.
            moves: From `move_table`. If it is None or empty, there is no such layer.
        """
        areas = area_table(zones, self._study)
        if self._study.has_only_schools:
            # A layer that is exported on its own must still say so.
            areas = areas.assign(note="Students are taken to live around their school.")
        tables = {"schools": schools, "zones": areas, "flows": flows}
        if moves is not None and len(moves):
            tables["moves"] = moves
        if self._zones.geometry is None:
            return tables
        place = pd.Index(self._study.sites.ids).get_indexer
        layers = {}
        if "moves" in tables:
            source = place(tables["moves"]["from_site"])
            target = place(tables["moves"]["to_site"])
            lines = _lines(self._sites, source, self._sites, target)
            layers["moves"] = self._layer(tables["moves"], lines)
        layers["schools"] = self._layer(schools, self._sites)
        layers["zones"] = self._layer(areas, self._shapes)
        zone = pd.Index(self._zones.ids).get_indexer(flows["zone"])
        lines = _lines(self._origins, zone, self._sites, place(flows["site"]))
        layers["flows"] = self._layer(flows, lines)
        if self._with_areas:
            layers |= self._merged_layers(schools, zones)
        return layers

    def study_layers(self, **in_metres: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
        """The zones' origins, and any other tables with geometry in the metric CRS."""
        if self._crs is None:
            return {}
        students = self._zones.students.sum(axis=1)
        origins = pd.DataFrame(
            {"id": self._zones.ids, "name": self._zones.names, "students": students}
        )
        layers = {"origins": self._layer(origins, self._origins)}
        for name, table in in_metres.items():
            if table is not None and len(table):
                layers[name] = self._layer(
                    table.drop(columns="geometry"), self._projected(table["geometry"].to_numpy())
                )
        return layers

    def _layer(self, table: pd.DataFrame, shapes: np.ndarray) -> gpd.GeoDataFrame:
        return gpd.GeoDataFrame(
            table.reset_index(drop=True), geometry=gpd.GeoSeries(shapes, crs=self._crs)
        )

    def _projected(self, shapes: np.ndarray) -> np.ndarray:
        own = gpd.GeoSeries(shapes, crs=self._study.metric_crs).to_crs(self._crs)
        return (in_one_piece(own) if self._is_across_180 else own).to_numpy()

    def _longitudes(self) -> Floats:
        sites = gpd.GeoSeries.from_xy(*self._study.sites.xy.T, crs=self._study.metric_crs)
        return np.append(shapely.bounds(self._zones.geometry)[:, ::2], sites.to_crs(self._crs).x)

    @cached_property
    def _shapes(self) -> np.ndarray:
        if self._is_across_180:
            return self._projected(np.asarray(self._zones.shapes))
        return np.asarray(self._zones.geometry)

    def _points(self, xy: Floats) -> np.ndarray:
        points = shapely.points(xy)
        points[np.isnan(xy[:, 0])] = None
        return points if self._crs is None else self._projected(points)

    @cached_property
    def _areas(self) -> np.ndarray:
        """Each zone's polygon, or for a point the land that is nearer to it than to the others."""
        areas = self._shapes.copy()
        is_point = shapely.get_dimensions(areas) < 2
        if is_point.any():
            land = land_of(np.asarray(self._zones.shapes), self._zones.xy)
            areas[is_point] = shapely.make_valid(self._projected(land[is_point]))
        return areas

    @cached_property
    def _dissolver(self) -> Dissolver:
        return Dissolver(units_of(self._study).adjacency)

    def _merged_layers(self, schools: pd.DataFrame, zones: pd.DataFrame) -> dict[str, pd.DataFrame]:
        table, areas = self._by_school(schools, zones, "main_school", ["students"])
        shapes = np.array([shapely.union_all(self._areas[own]) for own in areas], object)
        layers = {"catchments": self._layer(table, shapes)}
        if "zoned_school" in zones:
            layers["boundaries"] = self._boundaries(schools, zones)
        return layers

    def _boundaries(self, schools: pd.DataFrame, zones: pd.DataFrame) -> gpd.GeoDataFrame:
        """One area for each school, and with levels for each of those that it has zones in."""
        study = self._study
        count = study.zones_per_area
        tables = []
        shapes = list[shapely.Geometry]()
        for band in range(count):
            table, areas = self._by_school(
                schools, zones.iloc[band::count], "zoned_school", ["reassigned", "students"]
            )
            if count > 1:
                table.insert(2, "level", study.levels.band_label(study.levels.bands[band]))
            tables.append(table)
            shapes += map(self._dissolver.merge, areas)
        projected = shapely.make_valid(self._projected(np.array(shapes, object)))
        return self._layer(pd.concat([own for own in tables if len(own)] or tables), projected)

    def _by_school(
        self, schools: pd.DataFrame, zones: pd.DataFrame, by: str, summed: list[str]
    ) -> tuple[pd.DataFrame, list[Ints]]:
        """A row for each school that a column of the zones names, and the areas that each has."""
        members = {id_: rows for id_, rows in zones.groupby(by).groups.items() if id_}
        table = schools.set_index("id").loc[list(members), ["name"]].reset_index()
        areas = [np.unique(self._study.zone_area[rows]) for rows in members.values()]
        table["zones"] = [len(own) for own in areas]
        table[summed] = zones.groupby(by)[summed].sum().loc[list(members)].to_numpy()
        return table, areas


def _lines(starts: np.ndarray, start: Ints, ends: np.ndarray, end: Ints) -> np.ndarray:
    """Straight lines between some of two lists of points; None where a point is missing."""
    xy = np.stack([shapely.bounds(starts)[start, :2], shapely.bounds(ends)[end, :2]], axis=1)
    lines = np.full(len(xy), None)
    is_whole = np.isfinite(xy).all(axis=(1, 2))
    lines[is_whole] = shapely.linestrings(xy[is_whole])
    return lines
