"""Under the goal `reach`, the sites are chosen first, so that nothing heavy sees the others."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import Bools, Ints, any_in_row
from schoolloc_gis.calibration.boundary_pull import with_pull
from schoolloc_gis.calibration.roll_totals import with_students_of_rolls
from schoolloc_gis.calibration.rolls import fit_today, holds_rolls
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.findings import Findings
from schoolloc_gis.progress import Progress, under_name
from schoolloc_gis.search.problem.goals import check_goal
from schoolloc_gis.search.problem.reach import NearPairs, has_school_near, near_pairs
from schoolloc_gis.search.reaching.needs import Needs, find_needs
from schoolloc_gis.search.reaching.search import Siting, choose_sites
from schoolloc_gis.study.affinity import with_affinity
from schoolloc_gis.study.boundaries import without_unreachable_schools
from schoolloc_gis.study.level_zones import split_by_level, trips_by_level
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.reach import cover_of, modes_within, named_sites, with_only_sites
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.travel_table import TravelMatrix
from schoolloc_gis.travel.build import Ground, build_travel, trips_within_cover
from schoolloc_gis.travel.model import Travel


class Narrowing:
    """A study with all its sites, which is routed only as far as covering needs.

    Args:
        study: The study as it was read.
        table: Its ready travel table, if any.
        files: Its files.
        progress: Told how far the work is.

    Attributes:
        needs: By scenario: its covering problem, unless no plan can keep its rules.
        sitings: By scenario: the sites chosen.
    """

    def __init__(
        self, study: Study, table: TravelMatrix | None, files: Files, progress: Progress
    ) -> None:
        self._study = study
        self._table = table
        self._files = files
        self._progress = progress
        self._ground = Ground(study, files, progress) if table is None else None
        self._is_kept = named_sites(study)
        self.needs: dict[str, Needs] = {}
        self.sitings: dict[str, Siting] = {}

    def choose(self) -> None:
        """Search each scenario. One that has no plan fails again, with its reason, when run."""
        settings = self._study.settings
        for name, scenario in settings.scenarios.items():
            check_goal(settings, scenario, name)
        study, near = self._pairs_in_reach()
        for name, scenario in settings.scenarios.items():
            under_name(name, self._progress)("Searching", 0)
            students = study.zones.scenario_students.get(name, study.zones.students)
            try:
                self.needs[name] = find_needs(study, scenario, students, near)
            except NoAdmissiblePlanError:
                continue
            self.sitings[name] = choose_sites(self.needs[name], settings.search, study.sites.ids)
            if self.sitings[name].log.stopped_by == "interrupt":
                raise KeyboardInterrupt

    def travel(self, also: Iterable[str]) -> Travel:
        """The study with today's schools, the chosen sites and those of some ids, fully routed."""
        ids = {*also, *(id_ for siting in self.sitings.values() for id_ in siting.seats)}
        is_chosen = np.array([id_ in ids for id_ in self._study.sites.ids])
        kept = np.flatnonzero(self._is_kept | is_chosen)
        return self._routed(with_only_sites(self._study, kept), kept, self._files)

    def sites_among(self, words: set[str]) -> set[str]:
        """Those of some words that are the id of a site, be it kept or not."""
        return words.intersection(self._study.sites.ids)

    def _routed(self, study: Study, kept: Ints, files: Files) -> Travel:
        if self._table is None:
            return build_travel(study, files, self._progress, self._ground)
        matrix = self._table.rows(np.isin(self._table.site, kept))
        return Travel(study, replace(matrix, site=np.searchsorted(kept, matrix.site)), "table")

    def _pairs_in_reach(self) -> tuple[Study, NearPairs]:
        """The study with the students that it will be scored with, and the pairs that matter."""
        whole = self._study
        unheard = Findings()  # all is noted again when the chosen sites are routed
        kept = np.flatnonzero(self._is_kept)
        study = with_only_sites(whole, kept)
        matrix = TravelMatrix(*np.zeros((3, 0), np.int64), *np.zeros((3, 0)))
        # The other modes matter here only where they help to count the students.
        if self._table is None and not (study.levels.are_stated or holds_rolls(study)):
            counted = modes_within(study.settings, cover_of(study.settings))
            modes = {
                name: mode
                for name, mode in study.settings.modes.items()
                if name in counted or name == "walk"
            }
            study = replace(study, settings=study.settings.model_copy(update={"modes": modes}))
        if len(kept):
            travel = self._routed(study, kept, replace(self._files, findings=unheard))
            study = travel.study
            matrix = travel.matrix
        study, matrix = split_by_level(study, matrix, np.unique(whole.sites.span), unheard)
        if holds_rolls(study):
            # The fit may scale the students, which are what the search counts.
            matrix = with_affinity(study, matrix)
            study = without_unreachable_schools(study, matrix, unheard)
            study = with_pull(with_students_of_rolls(study, matrix, unheard), matrix, unheard)
            study = fit_today(study, matrix).study
        to_kept = near_pairs(study, matrix)
        # A school that a rule may close or move cannot be counted on.
        is_sure = study.sites.allowed[np.arange(len(kept)), study.sites.today]
        for scenario in whole.settings.scenarios.values():
            is_sure &= ~np.isin(study.sites.ids, list(scenario.allowed_types))
        sure_spans = study.sites.span * (is_sure & (study.sites.today > 0))
        lacks_school = ~has_school_near(study, to_kept, sure_spans)
        study = replace(study, settings=whole.settings, sites=whole.sites)
        trips = self._to_candidates(study.by_area(lacks_school) > 0)
        if study.unsplit is not None:
            trips = trips_by_level(study, trips, whole.sites.span)
        both = zip(to_kept._replace(site=kept[to_kept.site]), near_pairs(study, trips), strict=True)
        return study, NearPairs(*map(np.concatenate, both))

    def _to_candidates(self, is_needy: Bools) -> TravelMatrix:
        """The trips from some areas to the sites that are not kept anyway."""
        is_candidate = ~self._is_kept & any_in_row(self._study.sites.allowed[:, 1:])
        if self._table is not None:
            return self._table.rows(is_needy[self._table.zone] & is_candidate[self._table.site])
        self._progress("Routing", 0)
        ground = self._ground or Ground(self._study, self._files, self._progress)
        return trips_within_cover(ground, np.flatnonzero(is_needy), np.flatnonzero(is_candidate))
