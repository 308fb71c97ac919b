"""From what the user gave to a study with travel times and today's schools."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, suggestion
from schoolloc_gis.messages import Message
from schoolloc_gis.options import settings_from
from schoolloc_gis.pipeline.first_run import compiling_aside
from schoolloc_gis.progress import Progress
from schoolloc_gis.study.readers.study_file import parse_settings, read_settings
from schoolloc_gis.study.readers.text import find_file
from schoolloc_gis.study.settings.schema import Scenario, Settings

if TYPE_CHECKING:
    from schoolloc_gis.choice.market import Market
    from schoolloc_gis.pipeline.narrowing import Narrowing
    from schoolloc_gis.study.model import Study
    from schoolloc_gis.study.readers.files import Files
    from schoolloc_gis.study.travel_table import TravelMatrix
    from schoolloc_gis.travel.model import Travel

PlanSource = Path | Mapping[str, str | float]
"""A plan file, or types and seats by id."""


@dataclass(frozen=True)
class Request:
    """A study as the user gave it.

    Attributes:
        settings: Its settings, before defaults.
        folder: What its paths are relative to.
        findings: What has been noticed so far.
        path: The study file, if there is one.
        given: Frames and graphs passed in place of files, by section.
        plan_files: The user's own plans, whose spans the study must be able to take.
        plan_sites: The ids that those plans name, which a narrowed study must keep.
    """

    settings: Settings
    folder: Path
    findings: Findings
    path: Path | None = None
    given: dict[str, Any] = field(default_factory=dict)
    plan_files: tuple[Path, ...] = ()
    plan_sites: frozenset[str] = frozenset()

    def overridden(self, table: str, **changes: Any) -> "Request":
        """The request with some keys of one table changed; None leaves a key as it is."""
        given = {key: value for key, value in changes.items() if value is not None}
        content = getattr(self.settings, table).model_dump(exclude_unset=True) | given
        checked = getattr(parse_settings({table: content}, Message("The options")), table)
        return replace(self, settings=self.settings.model_copy(update={table: checked}))

    def for_prediction(self) -> "Request":
        """The request with no student turned away by seats that we only assumed, unless stated.

        Real schools found room for a closed school's students, where assumed seats had none.
        """
        is_stated = "assumed_seats_bind" in self.settings.schools.model_fields_set
        return self if is_stated else self.overridden("schools", assumed_seats_bind=False)

    def with_sites_of(self, plans: Sequence[PlanSource]) -> "Request":
        """The request with any new sites and spans that some plan files bring."""
        from schoolloc_gis.study.plan_file import new_sites, words_in

        points: dict[str, tuple[float, float]] = {}
        for plan in plans:
            for id_, place in (new_sites(plan) if isinstance(plan, Path) else {}).items():
                if points.setdefault(id_, place) != place:
                    raise InputError(
                        Message(
                            "{plan}: another plan puts the new site '{id}' somewhere else. Give "
                            "one of them another id.",
                            plan=plan,
                            id=id_,
                        )
                    )
        request = replace(self, plan_files=tuple(plan for plan in plans if isinstance(plan, Path)))
        named = (words_in(plan) if isinstance(plan, Path) else map(str, plan) for plan in plans)
        request = replace(request, plan_sites=frozenset().union(*named))
        if not points:
            return request
        return request.overridden("candidates", points=self.settings.candidates.points | points)

    def kept_files(self) -> dict[str, Path]:
        """Where the plan files are that its scenarios `keep`, by their names in the settings."""
        return {
            scenario.keep: find_file(scenario.keep, self.folder, f"[scenarios.{name}] keep")
            for name, scenario in self.settings.scenarios.items()
            if scenario.keep
        }

    def reach_scenarios(self) -> list[str]:
        """The names of its scenarios whose goal is `reach`."""
        from schoolloc_gis.study.reach import reach_scenarios

        return reach_scenarios(self.settings)

    def with_only(self, names: Sequence[str]) -> "Request":
        """The request without its other scenarios, if the named ones all have the goal `reach`."""
        scenarios = self.settings.scenarios
        reaching = self.reach_scenarios()
        if not names or not set(names) <= set(reaching):
            return self
        request = self
        if len(reaching) < len(scenarios):
            # A plan must score the same, whichever scenarios are run beside it.
            binds = self.settings.schools.assumed_seats_bind
            request = self.overridden("schools", assumed_seats_bind=binds)
        kept = {"scenarios": {name: scenarios[name] for name in names}}
        return replace(request, settings=request.settings.model_copy(update=kept))

    def with_options(self, options: Mapping[str, Any]) -> "Request":
        """The request with the settings that some of `schoolloc_gis.options` stand in for."""
        request = self
        if options.get("goal"):
            scenarios = {
                name: Scenario(**each.model_dump(exclude_unset=True, exclude={"goal"}))
                for name, each in self.settings.scenarios.items()
            }
            changed = {"scenarios": scenarios} if scenarios else {}
            request = replace(self, settings=self.settings.model_copy(update=changed))
        for dotted, value in settings_from(options).items():
            table, key = dotted.split(".")
            request = request.overridden(table, **{key: value})
        return request


def make_request(study: str | PathLike[str] | Mapping[str, Any], **layers: Any) -> Request:
    """Read and check a study's settings. `layers` are zones, schools and roads, or None."""
    findings = Findings()
    if isinstance(study, Mapping):
        request = Request(parse_settings(study, Message("The study")), Path.cwd(), findings)
    else:
        path = find_file(str(study), Path(), Message("the study file's name"))
        path = (
            find_file("study.toml", path, Message("the study file's name"))
            if path.is_dir()
            else path
        )
        request = Request(read_settings(path, findings), path.parent, findings, path)
    for name, layer in layers.items():
        section = "[travel.roads]" if name == "roads" else f"[{name}]"
        if isinstance(layer, str | PathLike):
            source = {"path": str(Path(layer).resolve())}
            roads = request.settings.travel.roads
            if name == "roads":
                request = request.overridden(
                    "travel", roads=(roads.model_dump(exclude_unset=True) if roads else {}) | source
                )
            else:
                request = request.overridden(name, **source)
        elif layer is not None:
            request.given[section] = layer
    return request


@dataclass(frozen=True)
class Prepared:
    """A study that has passed its checks, with its travel times.

    `market` is today's, where fitting has built it already. `residents` counts the zones' students
    before they were matched to the rolls. `narrowing` has the sites that were chosen beforehand, if
    every scenario has the goal `reach`. `fingerprint` is what `calibrate` keeps of the data.
    """

    travel: "Travel"
    files: "Files"
    market: "Market | None" = None
    residents: float = 0.0
    narrowing: "Narrowing | None" = None
    fingerprint: dict[str, str | float] = field(default_factory=dict)

    @property
    def study(self) -> "Study":
        """The study."""
        return self.travel.study

    @property
    def matrix(self) -> "TravelMatrix":
        """Its trips."""
        return self.travel.matrix

    @property
    def findings(self) -> Findings:
        """Its warnings and assumptions."""
        return self.files.findings

    def scenario(self, name: str) -> Scenario:
        """One of its scenarios."""
        scenarios = self.study.settings.scenarios
        if name not in scenarios:
            raise InputError(
                Message(
                    "There is no scenario '{name}'. {hint}",
                    name=name,
                    hint=suggestion(name, scenarios),
                )
            )
        return scenarios[name]


def prepare_travel(request: Request, progress: Progress, *, may_narrow: bool = False) -> Prepared:
    """Read and check a study, and then route it. One error lists all its problems.

    Args:
        request: The study as the user gave it.
        progress: Is told how far the work is.
        may_narrow: Whether a study whose only goal is `reach` may drop the sites it does not build
            on.
    """
    progress("Reading", 0)
    from schoolloc_gis.study.load import load_study
    from schoolloc_gis.study.reach import only_reaches
    from schoolloc_gis.study.readers.files import Files

    findings = request.findings
    sources = request.settings.travel
    files = Files(request.folder, findings, request.given)
    if request.path:
        files.locate(request.path.name, Message("the study file's name"))
    routing_files = [
        ("roads", sources.roads and sources.roads.path),
        *sources.terrain_files(),
    ]
    for key, path in [*routing_files, *(("gtfs", path) for path in sources.gtfs)]:
        with findings.collecting():
            if path and not (key == "roads" and "[travel.roads]" in request.given):
                find_file(path, request.folder, f"[travel] {key}")
    study, matrix = load_study(request.settings, files)
    narrowing = None
    if may_narrow and only_reaches(study.settings):
        from schoolloc_gis.pipeline.narrowing import Narrowing

        narrowing = Narrowing(study, matrix, files, progress)
        narrowing.choose()
    elif matrix is not None:
        from schoolloc_gis.travel.model import Travel

        return Prepared(Travel(study, matrix, "table"), files)
    from schoolloc_gis.travel.build import build_travel
    from schoolloc_gis.travel.roads.gaps import advise_tolerance
    from schoolloc_gis.travel.roads.road_sources import is_line_layer

    travel = (
        narrowing.travel(request.plan_sites) if narrowing else build_travel(study, files, progress)
    )
    if travel.diagnostics is not None and is_line_layer(sources.roads, files):
        advise_tolerance(travel.diagnostics, findings)
    return Prepared(travel, files, narrowing=narrowing)


def prepare(request: Request, progress: Progress, *, fit: bool = True) -> Prepared:
    """Make a study ready to search: routed, split by level, and matched to today's rolls.

    A study with no schools or no scenarios gets the usual ones.

    Args:
        request: The study as the user gave it.
        progress: Is told how far the work is.
        fit: Whether to fit each school's constant to its roll too.
    """
    if kept_files := request.kept_files():
        request = request.with_sites_of([*request.plan_files, *kept_files.values()])
    # With boundaries the loops take other arguments than those of the toy study.
    with nullcontext() if request.settings.boundaries else compiling_aside(progress):
        prepared = prepare_travel(request, progress, may_narrow=True)
    from schoolloc_gis.analysis import today
    from schoolloc_gis.calibration import rolls
    from schoolloc_gis.calibration.boundary_pull import with_pull
    from schoolloc_gis.calibration.fingerprint import take_fingerprint, warn_if_outlived
    from schoolloc_gis.calibration.roll_totals import with_students_of_rolls
    from schoolloc_gis.pipeline.kept_files import with_kept_plans
    from schoolloc_gis.study.affinity import with_affinity
    from schoolloc_gis.study.boundaries import without_unreachable_schools
    from schoolloc_gis.study.level_zones import split_by_level
    from schoolloc_gis.study.plan_levels import spans_in

    study = prepared.study
    findings = prepared.findings
    market = None
    matrix = prepared.matrix
    fingerprint = take_fingerprint(study, matrix)
    if not prepared.narrowing:  # which routes only some trips, and uses no calibration
        warn_if_outlived(request.settings.calibrated_to, fingerprint, findings)
    if len(matrix.zone):
        spans = [span for plan in request.plan_files for span in spans_in(plan, study.levels)]
        study, matrix = split_by_level(study, matrix, spans, findings)
    if not len(matrix.zone):
        raise InputError(
            Message("No zone can reach any site. Check the roads or the travel table.")
        )
    matrix = with_affinity(study, matrix)
    study = without_unreachable_schools(study, matrix, findings)
    if not study.sites.today.any() and not prepared.narrowing:
        progress("Set covering", 0)
        study = today.with_covering_schools(study, matrix, findings)
    if rolls.holds_rolls(study):
        study = with_students_of_rolls(study, matrix, findings)
    study = with_pull(study, matrix, findings)
    today.warn_about_today(study, matrix, findings)
    has_rolls = (rolls.rolls_of(study) > 0).any()
    if fit and (has_rolls or study.zones.outside_share.any()):
        progress("Fitting today", 0)
        fitted = rolls.fit_today(study, matrix)
        rolls.note_fit(fitted, study.zones.students, findings)
        study = fitted.study
        market = fitted.market
    study = today.with_default_scenarios(study, matrix, request.settings, findings)
    study = with_kept_plans(study, kept_files, prepared.files)
    return replace(
        prepared,
        travel=replace(prepared.travel, study=study, matrix=matrix),
        market=market,
        fingerprint=fingerprint,
        residents=float(prepared.study.zones.students.sum()),
    )
