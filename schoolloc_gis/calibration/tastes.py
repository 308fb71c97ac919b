"""Observed flows as a logit problem, and its estimates as a study's tastes.

Each school gets an effect of its own, which takes up both its unexplained pull and the price of
crowding. Schools with room have no such price, so only they tell how much attributes matter.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Floats, Ints, least_by, ranks_within, ratio, sum_by
from schoolloc_gis.calibration.logit import Observations
from schoolloc_gis.choice.equilibrium import size_label
from schoolloc_gis.choice.utility import value_trips
from schoolloc_gis.findings import Findings
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.study import attributes
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.observed import ObservedFlows
from schoolloc_gis.study.settings.schema import Group, Scenario
from schoolloc_gis.study.site_options import chosen
from schoolloc_gis.study.travel_table import TravelMatrix

Key = tuple[str, ...]
_SIGNS: dict[Key, int] = {("time",): -1, ("money",): 1}
_SPREAD_OF_UNSEEN_MODES = 0.5
_MOST_SCHOOLS = 700
_AREAS = 5
_SCHOOLS_PER_ZONE = 60
_CUT_OFF = 25.0  # an alternative that limits cut by more, beside the best, is left out


@dataclass(frozen=True)
class Parameter:
    """One number to estimate.

    Attributes:
        key: Where it stands in a group's settings, such as ("modes", "bike").
        by_group: How much each group's own value moves per unit of it.
        sign: 1 or -1 if it must have that sign, else 0.
        precision: One over the variance of a normal prior on its change; 0 for none.
    """

    key: Key
    by_group: Floats
    sign: int = 0
    precision: float = 0.0


@dataclass(frozen=True)
class Design:
    """A logit problem whose parameters are changes to a study's tastes, then the schools' effects.

    Attributes:
        data: The problem.
        parameters: The tastes.
        schools: Today's schools, as positions among the sites.
        is_full: By school: whether crowding may be turning students away.
        cell_zone: By cell.
    """

    data: Observations
    parameters: list[Parameter]
    schools: Ints
    is_full: np.ndarray
    cell_zone: Ints


def taste_at(group: Group, key: Key) -> float | None:
    """A group's value under a key, or None if it has none."""
    value: Any = group.model_dump()
    for part in key:
        value = value.get(part) if isinstance(value, Mapping) else None
    return value


def with_tastes(study: Study, parameters: list[Parameter], changes: Floats) -> Study:
    """The study with each parameter moved by its change."""
    groups = {}
    for h, (name, group) in enumerate(study.settings.groups.items()):
        content = group.model_dump()
        for parameter, change in zip(parameters, changes, strict=True):
            if parameter.by_group[h]:
                *path, last = parameter.key
                table = content
                for part in path:
                    table = table[part]
                table[last] = float(f"{table[last] + parameter.by_group[h] * change:.6g}")
                table[last] *= parameter.sign * table[last] > -1e-12
        groups[name] = group.model_copy(update=content)
    settings = study.settings.model_copy(update={"groups": groups})
    sites = replace(study.sites, utility=attributes.site_utility(study.sites, settings, Findings()))
    return replace(study, settings=settings, sites=sites)


def build_design(
    today: Outcome, whole: ObservedFlows, observed: ObservedFlows, *, log_time: bool
) -> Design:
    """Pose the estimation, from today's equilibrium under a study with no school constants.

    The `whole` of the flows says how full schools are, and those `observed` are fitted.
    """
    study = today.study
    market = today.market
    layout = today.layout
    trips = _likely_trips(today, observed)
    schools = np.unique(trips.site)
    zones, groups = market.students.shape
    sizes = (
        zones,
        groups if observed.group is not None else 1,
        len(layout),
        len(study.settings.modes) if observed.mode is not None else 1,
    )

    def cell_key(zone: Ints, group: Any, site: Ints, mode: Any) -> Ints:
        return np.ravel_multi_index(
            (zone, group if sizes[1] > 1 else 0, site, mode if sizes[3] > 1 else 0), sizes
        )

    seen = cell_key(observed.zone, observed.group, observed.site, observed.mode)
    # Where groups were not recorded, a zone's students are a mixture in the study's proportions.
    mixture = ratio(market.students, market.students.sum(axis=1, keepdims=True), 1 / groups)
    mixture = np.ones_like(mixture) if sizes[1] > 1 else mixture
    is_counted = np.isin(np.arange(zones * sizes[1]), seen // (sizes[2] * sizes[3])).reshape(
        zones, -1
    )
    option_fee = chosen(today.case.options.fee, layout)[trips.site]
    enrolment, worth = _observed_schools(today, whole)
    parts = []
    pull = market.pull * (today.state.zoned[trips.zone] == trips.site)
    for h in range(groups):
        valued = value_trips(study, trips, Scenario(), h, option_fee)
        keys = cell_key(trips.zone, h, trips.site, trips.mode)
        distinct, cell = np.unique(keys, return_inverse=True)
        in_zone, in_cell = (
            least_by(by, -valued.cut_off, by.max() + 1)[by] + valued.cut_off
            for by in (trips.zone, cell)
        )
        is_likely = (in_zone > -_CUT_OFF) | (np.isin(distinct, seen)[cell] & (in_cell > -_CUT_OFF))
        row = np.flatnonzero(
            is_likely & (is_counted[:, h % sizes[1]] & (mixture[:, h] > 0))[trips.zone]
        )
        offset = valued.log_weight[row] + worth[h, trips.site[row]] + pull[row]
        parts.append((row, np.full(len(row), h), keys[row], offset, valued.paid[row]))
    row, group, keys, offset, paid = (np.concatenate(column) for column in zip(*parts, strict=True))
    trips = trips.rows(row)
    situations, situation = np.unique(trips.zone * groups + group, return_inverse=True)
    cells, cell = np.unique(keys, return_inverse=True)
    is_found = np.isin(seen, cells)
    counts = sum_by(np.searchsorted(cells, seen[is_found]), observed.students[is_found], len(cells))

    columns: dict[Key, Floats] = {("time",): trips.minutes, ("money",): -paid}
    if log_time:
        columns["log_time",] = np.log1p(trips.minutes)
    used = np.unique(trips.mode if observed.mode is None else observed.mode)
    columns |= {("modes", list(study.settings.modes)[m]): 1.0 * (trips.mode == m) for m in used[1:]}
    columns |= {key: values[trips.site] for key, values in _attribute_features(study).items()}
    parameters = [
        parameter
        for key in columns
        for parameter in _parameters(study, key, is_by_group=sizes[1] > 1)
    ]
    # A category that nobody chose would run off to infinity, and so may modes that nobody recorded.
    spreads = {
        "performance": 10.0,
        "modes": 10.0 if observed.mode is not None else _SPREAD_OF_UNSEEN_MODES,
    }
    parameters = [
        replace(p, precision=spreads.get(p.key[0], 10.0 if len(p.key) > 2 else np.inf) ** -2)
        for p in parameters
    ]
    scale = study.settings.choice.scale
    each = np.arange(len(row))
    tastes = [
        sparse.csc_array((scale * columns[p.key] * p.by_group[group])[:, None]) for p in parameters
    ]
    effects = sparse.csc_array(
        (np.ones(len(row)), (each, np.searchsorted(schools, trips.site))), (len(row), len(schools))
    )
    features = sparse.hstack([*tastes, effects], format="csc").tocsr()
    data = Observations(
        situation,
        cell,
        offset,
        features,
        mixture.ravel()[situations],
        cells // (sizes[2] * sizes[3]),
        counts,
    )
    seats = market.schools.capacity[schools, layout[schools]]
    sampled = min(whole.students.sum() / market.students.sum(), 1)
    is_full = enrolment[schools] > seats - 7 / market.steepness - 2.5 * np.sqrt(seats / sampled)
    cell_zone = np.unravel_index(cells, sizes)[0]
    return Design(
        data,
        parameters,
        schools,
        is_full,
        cell_zone,
    )


def sample_for_tastes(study: Study, matrix: TravelMatrix, observed: ObservedFlows) -> ObservedFlows:
    """The flows of a few areas of a large study: the work grows as the cube of the schools."""
    attended = np.unique(observed.site)
    rng = np.random.default_rng(study.settings.search.seed)
    if len(attended) <= _MOST_SCHOOLS:
        return observed
    is_taken = np.zeros(len(study.zones.ids), bool)
    for centre in rng.choice(attended, _AREAS, replace=False):
        trips = matrix.site == centre
        minutes = least_by(matrix.zone[trips], matrix.minutes[trips], len(is_taken))
        rank = np.argsort(np.argsort(minutes, kind="stable"))[observed.zone]
        # The rank of the nearest zone that sends a student to each school.
        first = np.sort(least_by(observed.site, rank, len(study.sites.ids)))
        is_taken[
            observed.zone[
                (rank <= first[_MOST_SCHOOLS // _AREAS]) & np.isfinite(minutes[observed.zone])
            ]
        ] = True
    return observed.rows(is_taken[observed.zone])


def _likely_trips(today: Outcome, observed: ObservedFlows) -> TravelMatrix:
    """Counted zones' trips to open schools; in a large study, only to their likelier ones."""
    matrix = today.case.matrix
    layout = today.layout
    trips = matrix.rows((layout[matrix.site] > 0) & np.isin(matrix.zone, observed.zone))
    if np.count_nonzero(layout) <= _MOST_SCHOOLS:
        return trips
    flows = today.flows
    likely = (ranks_within(flows.zone, -flows.value) < _SCHOOLS_PER_ZONE) * 1.0
    worth = replace(flows, value=likely).at(trips.zone, trips.site)
    return trips.rows(worth + observed.pairs().at(trips.zone, trips.site) > 0)


def _observed_schools(today: Outcome, observed: ObservedFlows) -> tuple[Floats, Floats]:
    """Each site's observed students, scaled to the study's, and what the site is worth."""
    market = today.market
    layout = today.layout
    majority = today.state.majority
    enrolment = (
        sum_by(observed.site, observed.students, len(layout))
        * market.students.sum()
        / observed.students.sum()
    )
    filled = np.minimum(enrolment, market.schools.capacity[np.arange(len(layout)), layout])
    size = [size_label(market.labels.capacity, students) for students in filled]
    if observed.group is not None:
        groups = market.students.shape[1]
        by_group = sum_by(
            observed.site * groups + observed.group, observed.students, len(layout) * groups
        )
        majority = by_group.reshape(-1, groups).argmax(axis=1)
    return enrolment, market.labels.size_utility[:, size] + market.labels.peer_utility[
        :, majority
    ] + chosen(market.schools.utility, layout).T


def _attribute_features(study: Study) -> dict[Key, Floats]:
    """Each attribute by site; a category against the first that today's schools have."""
    features = dict[Key, Floats]()
    is_open = study.sites.today > 0
    for group in study.settings.groups.values():
        for name, values, taste in attributes.tasted_columns(study.sites, study.settings, group):
            key = (name,) if taste is group.performance else ("attributes", name)
            if not isinstance(taste, Mapping):
                features[key] = attributes.feature(values, is_open)
                continue
            dummies = {
                (*key, category): attributes.feature(values, is_open, category)
                for category in taste
            }
            features |= dict([item for item in dummies.items() if item[1][is_open].any()][1:])
    return features


def _parameters(study: Study, key: Key, *, is_by_group: bool) -> list[Parameter]:
    """One parameter per group where flows tell groups apart. Else one, which keeps their ratios."""
    values = [taste_at(group, key) for group in study.settings.groups.values()]
    has = np.array([value is not None for value in values], float)
    sign = _SIGNS.get(key, 0)
    if is_by_group:
        return [Parameter(key, np.eye(len(has))[h], sign) for h in np.flatnonzero(has)]
    sizes = np.abs(np.array(values, float)) if sign else has
    return [Parameter(key, sizes / sizes.mean() if sizes.any() else has, sign)]
