"""A what-if plan's boundaries, one level at a time, with what is wrong with them."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
from pyproj import CRS

from schoolloc_gis.analysis.dissolving import Dissolver
from schoolloc_gis.arrays import Bools, Ints, sum_by
from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.boundaries.colours import todays_colours, without_clashes
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.problem.zoning import by_band
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.planning_units import home_areas, units_of


@dataclass(frozen=True)
class Faults:
    """What a plan has broken in one level's boundaries.

    Attributes:
        is_stray: By area: whether it is cut off from its school, or has lost its school.
        split: The schools whose boundaries are in more pieces than today.
        outside: The schools that stood inside their boundaries, and no longer do.
        unzoned: How many areas had a school, and have none.
    """

    is_stray: Bools
    split: list[int]
    outside: list[int]
    unzoned: int


class BoundaryView:
    """Draws zonings. A school keeps its colour, unless an edit gives it a neighbour of the same.

    Attributes:
        bands: Those that have a map of their own, as positions in `Levels.bands`.
        titles: What readers call each of those maps. It is "" in a study with one.
        spans: Each map's levels as a plan file gives them, or "" in a study with one.
    """

    def __init__(self, study: Study, crs: CRS) -> None:
        self._crs = crs
        self._adjacency = units_of(study).adjacency
        self._dissolver = Dissolver(self._adjacency)
        self._today = by_band(study, np.asarray(study.zoned_site))
        # Levels that all schools treat alike, and that share their boundaries, share a map.
        levels = study.levels
        spans: dict[bytes, int] = {}
        self.bands: list[int] = []
        for band, level in enumerate(levels.bands[: study.zones_per_area]):
            key = self._today[band].tobytes() + (study.sites.span >> level & 1).tobytes()
            if key not in spans:
                self.bands.append(band)
            spans[key] = spans.get(key, 0) | int(levels.span_of(levels.band == level))
        self.titles = [levels.label(span) if len(spans) > 1 else "" for span in spans.values()]
        self.spans = [levels.text(span) if len(spans) > 1 else "" for span in spans.values()]
        self._colours = todays_colours([self._boundaries(study, own) for own in self._today])

    def colours(self, outcome: Outcome) -> dict[str, str]:
        """By id: each school's colour under a plan."""
        study = outcome.study
        ids = study.sites.ids
        pairs = {(ids[site], ids[site]) for site in np.flatnonzero(outcome.layout > 0)}
        for school in by_band(study, outcome.state.zoned):
            pairs |= {(ids[one], ids[other]) for one, other in self._touching(school)}
        return without_clashes(self._colours, pairs)

    def faults(self, outcome: Outcome, band: int) -> Faults:
        """What is broken at one level, and was whole today."""
        study = outcome.study
        today = self._today[band]
        school = by_band(study, outcome.state.zoned)[band]
        home = home_areas(study, outcome.site_xy)
        piece = self._adjacency.pieces(school)
        piece_today = self._adjacency.pieces(today)
        is_moved = school != today
        is_unzoned = (school < 0) & (today >= 0)
        is_stray = is_unzoned.copy()
        split = []
        outside = []
        for site in np.setdiff1d(np.union1d(school[is_moved], today[is_moved]), [-1]).tolist():
            is_own = school == site
            was_own = today == site
            if not is_own.any():
                continue
            if home[site] >= 0 and was_own[home[site]] and not is_own[home[site]]:
                outside.append(site)
                is_stray[home[site]] = True
            if len(set(piece[is_own])) > max(len(set(piece_today[was_own])), 1):
                split.append(site)
                main = self._main_piece(piece, is_own, home[site])
                # An island that it has today is no news.
                joined_today = piece_today[was_own & (piece == main)]
                was_island = was_own & ~np.isin(piece_today, joined_today)
                is_stray |= is_own & (piece != main) & ~np.isin(piece, piece[is_own & was_island])
        return Faults(is_stray, split, outside, int(is_unzoned.sum()))

    def warnings(self, outcome: Outcome, names: list[str], say: Language) -> list[str]:
        """The faults of all levels, in words. `names` are those of the sites."""
        sentences = []
        for band in self.bands:
            faults = self.faults(outcome, band)
            sentences += [
                say("The boundary of {school} is in pieces.", school=names[site])
                for site in faults.split
            ]
            sentences += [
                say("{school} stands outside its own boundary.", school=names[site])
                for site in faults.outside
            ]
            if faults.unzoned:
                sentences.append(
                    say.count(
                        faults.unzoned, "{n} zone has no school.", "{n:,} zones have no school."
                    )
                )
        study = outcome.study
        sites = np.arange(len(study.sites.ids))
        needs_zones = (outcome.layout > 0) & (
            np.isin(sites, self._today) | (study.sites.today == 0)
        )
        sentences += [
            say("{school} has no zones.", school=names[site])
            for site in np.flatnonzero(needs_zones & ~np.isin(sites, outcome.state.zoned))
        ]
        return list(dict.fromkeys(sentences))

    def layers(
        self, outcome: Outcome, band: int, zones: gpd.GeoDataFrame, is_locked: Bools
    ) -> dict[str, gpd.GeoDataFrame]:
        """The `outlines` of one level's boundaries, and its `zoning`: each zone with its school.

        Args:
            outcome: The solved plan.
            band: One of `bands`.
            zones: The plan's layer of zones.
            is_locked: By area.
        """
        study = outcome.study
        school = by_band(study, outcome.state.zoned)[band]
        ids = np.array([*study.sites.ids, ""], object)  # the last is for -1
        colours = self.colours(outcome)
        zoning = zones[["id", "name", "geometry"]].assign(
            students=by_band(study, outcome.market.students.sum(axis=1))[band],
            school=ids[school],
            school_before=ids[self._today[band]],
            colour=[colours.get(id_, symbols.LAND) for id_ in ids[school]],
            locked=is_locked,
            broken=self.faults(outcome, band).is_stray,
        )
        outlines = self._boundaries(study, school)
        return {"outlines": outlines.set_geometry(outlines.boundary), "zoning": zoning}

    def _boundaries(self, study: Study, school: Ints) -> gpd.GeoDataFrame:
        """The boundary of each school in a zoning, in the zones' CRS."""
        sites = np.unique(school[school >= 0])
        shapes = [self._dissolver.merge(np.flatnonzero(school == site)) for site in sites]
        drawn = gpd.GeoSeries(shapes, crs=study.metric_crs).to_crs(self._crs)
        return gpd.GeoDataFrame({"id": [study.sites.ids[site] for site in sites]}, geometry=drawn)

    def _touching(self, school: Ints) -> set[tuple[int, int]]:
        """Each two schools whose boundaries touch, and each school with itself."""
        one = np.append(school[self._adjacency.area], school)
        other = np.append(school[self._adjacency.neighbour], school)
        is_zoned = (one >= 0) & (other >= 0)
        return set(zip(one[is_zoned].tolist(), other[is_zoned].tolist(), strict=True))

    def _main_piece(self, piece: Ints, is_own: Bools, home: int) -> int:
        """The piece of a boundary in which its school stands, or else the largest."""
        if home >= 0 and is_own[home]:
            return int(piece[home])
        sizes = sum_by(piece[is_own], self._adjacency.square_metres[is_own] + 1, piece.max() + 1)
        return int(sizes.argmax())
