"""What each site can be: closed, or a school of some size. A plan picks one option for each."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.study.consistency import seats_in
from schoolloc_gis.study.level_settings import spans_of
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.option_costs import change_costs, change_rates, operating_costs
from schoolloc_gis.study.settings.costs import (
    yearly_repairs,
)
from schoolloc_gis.study.settings.defaults import TYPE_SEATS
from schoolloc_gis.study.settings.schema import Scenario

# Where no column limits it, a school may grow by this share, kept within this range of classrooms.
_GROWTH = 0.5
_GROWTH_CLASSROOMS = (4, 10)
_MOST_STEPS = 100
_AMPLE_SEATS = 10_000
_AMPLE_TIMES_USUAL = 10  # where a few schools stand for a whole region


class Size(NamedTuple):
    """A type, as a position in `Study.type_names`, and its seats."""

    type: int
    seats: float


@dataclass(frozen=True)
class SiteOptions:
    """Each site's own list of options, by site and option.

    Option 0 is closed, and the rest rise in size. Shorter lists are padded, so that plans can
    index the arrays. Where spans may change, the sizes follow again for each other span.

    Attributes:
        is_listed: False in the padding.
        type: What plans and maps call the option, as a position in `Study.type_names`. The size
            label that families respond to is another matter: it follows the students.
        seats: Its capacity.
        span: The levels that it offers. A closed school offers none.
        room: The enrolment at which crowding sets in: its seats, unless they are in doubt.
        operating_cost: The yearly cost of running it, with its repairs. A closed school keeps
            the part of its cost that is not saved.
        change_cost: The yearly cost of getting there from today.
        fee: What it adds to the site's yearly fee.
        utility: What the school itself is worth to families, by site, option and group.
        today: By site: its option today.
    """

    is_listed: Bools
    type: Ints
    seats: Floats
    span: Ints
    room: Floats
    operating_cost: Floats
    change_cost: Floats
    fee: Floats
    utility: Floats
    today: Ints


def chosen(values: np.ndarray, plan: Ints) -> np.ndarray:
    """By site: the value of its option in a layout, from values by site and option."""
    return values[np.arange(len(plan)), plan]


def layout_actions(options: SiteOptions, layout: Ints) -> np.ndarray:
    """By site, what a layout does there. A change of levels counts before one of seats."""
    today = options.today
    added = chosen(options.seats, layout) - chosen(options.seats, today)
    span = chosen(options.span, layout)
    span_today = chosen(options.span, today)
    adds_levels = span & ~span_today != 0
    drops_levels = span_today & ~span != 0
    conditions = {
        "unused": (today == 0) & (layout == 0),
        "keep": today == layout,
        "open": today == 0,
        "close": layout == 0,
        "change_levels": adds_levels & drops_levels,
        "add_levels": adds_levels,
        "drop_levels": drops_levels,
        "grow": (added > 0) | ((added == 0) & (layout > today)),
    }
    return np.select(list(conditions.values()), list(conditions), "shrink")


def list_options(study: Study) -> SiteOptions:
    """Every site's options: steps of a classroom, or else the study's types."""
    sites = study.sites
    count = len(study.sites.ids)
    # Most sites are like many others, and share their list.
    columns = (
        sites.today,
        study.seats_today,
        sites.has_assumed_seats,
        *np.nan_to_num(sites.seat_limits, nan=-1).T,
    )
    _, first, kinds = np.unique(
        np.column_stack(columns), axis=0, return_index=True, return_inverse=True
    )
    usual = [_usual_sizes(study, site, study.seats_today[site]) for site in first]
    sizes = [list(usual[kind]) for kind in kinds.ravel()]
    for scenario in study.settings.scenarios.values():
        for id_, words in scenario.allowed_types.items():
            own = sizes[sites.ids.index(id_)]
            own += {size for word in words if (size := _named_size(study, word, own))}
    if study.settings.schools.classroom or len({*map(len, sizes)}) > 1:
        sizes = [sorted(own, key=lambda size: size.seats) for own in sizes]
    now = [
        Size(int(kind), float(seats))
        for kind, seats in zip(sites.today, study.seats_today, strict=True)
    ]
    today = np.array([own.index(size) for own, size in zip(sizes, now, strict=True)], np.int64)
    width = max(map(len, sizes))
    padded = chain.from_iterable(own + own[-1:] * (width - len(own)) for own in sizes)
    table = np.fromiter(chain.from_iterable(padded), float).reshape(count, width, 2)
    is_listed = np.arange(width) < np.array([len(own) for own in sizes])[:, None]
    return _priced(study, is_listed, table[:, :, 0].astype(np.int64), table[:, :, 1].copy(), today)


def find_layout(
    study: Study, options: SiteOptions, sizes: Mapping[int, Size], spans: Mapping[int, int]
) -> Ints:
    """By site: the option that has its size and span under a plan, or -1 if none has.

    Args:
        study: Gives each site's own span.
        options: The options to choose from.
        sizes: By site: its type and seats. A site that is left out stays as it is.
        spans: By site in `sizes`: its span, if that is not its own.
    """
    sites = np.array(list(sizes), np.int64)
    kind, seats = np.array(list(sizes.values()), float).reshape(-1, 2).T
    span = np.array([spans.get(site, study.sites.span[site]) for site in sizes], np.int64)
    fits = options.is_listed[sites] & (np.abs(options.seats[sites] - seats[:, None]) <= 1e-6)
    fits &= (options.span[sites] == span[:, None]) | (seats == 0)[:, None]
    fits_type = fits & (options.type[sites] == kind[:, None])
    # With classrooms, a type is only a name for some number of seats.
    matches = fits_type.astype(int)
    if study.settings.schools.classroom:
        matches += fits
    layout = options.today.copy()
    layout[sites] = np.where(matches.any(axis=1), matches.argmax(axis=1), -1)
    return layout


def with_sizes(study: Study, options: SiteOptions, sizes: Mapping[int, Size]) -> SiteOptions:
    """The options, with one more for each site that lacks the size that a plan gives it.

    Args:
        study: Gives the costs of the new options.
        options: From `list_options`.
        sizes: By site: its type and seats under the plan.
    """
    is_lacking = find_layout(study, options, sizes, {}) < 0
    if not is_lacking.any():
        return options
    kinds = np.hstack([options.type, options.type[:, -1:]])
    seats = np.hstack([options.seats, options.seats[:, -1:]])
    for site in np.flatnonzero(is_lacking).tolist():
        kinds[site, -1], seats[site, -1] = sizes[site]
    is_listed = np.column_stack([options.is_listed, is_lacking])
    return _priced(study, is_listed, kinds, seats, options.today)


def with_spans(study: Study, options: SiteOptions, spans: Ints) -> SiteOptions:
    """The options, followed by the same sizes again for each other span that a site may take.

    Args:
        study: Gives each site's own span, and the cost of changing a level.
        options: The options with the sites' own spans.
        spans: By site and alternative: another span. One that repeats is not listed twice.
    """
    if not spans.size:
        return options
    own = study.sites.span[:, None]
    size_count = options.seats.shape[1] - 1
    columns = np.append(0, np.tile(1 + np.arange(size_count), 1 + spans.shape[1]))
    copied = {
        each.name: np.take(getattr(options, each.name), columns, axis=1)
        for each in fields(options)
        if each.name != "today"
    }
    wider = replace(options, **copied)
    blocks = np.hstack([own, spans])
    is_repeat = np.tril(blocks[:, :, None] == blocks[:, None, :], -1).any(axis=2)
    changed = study.levels.within(blocks ^ own).sum(axis=2) * (options.today > 0)[:, None]
    change_cost = (study.settings.costs.change_level or 0) * changed
    wider.span[:, 1:] = np.repeat(blocks, size_count, axis=1)
    wider.is_listed[:, 1:] &= ~np.repeat(is_repeat, size_count, axis=1)
    wider.change_cost[:, 1:] += np.repeat(change_cost, size_count, axis=1)
    return wider


def allowed_options(study: Study, options: SiteOptions, scenario: Scenario) -> Bools:
    """By site and option: whether a scenario's plans may take it.

    Args:
        study: Gives each site's locks, allowed types and limits on seats.
        options: All the options.
        scenario: May lock or limit more sites, forbid shrinking, or allow other spans.
    """
    sites = study.sites
    is_today = np.arange(options.seats.shape[1]) == options.today[:, None]
    allowed = options.is_listed & np.take_along_axis(sites.allowed, options.type, axis=1)
    fewest, most = sites.seat_limits.T[:, :, None]
    allowed &= (
        is_today | (options.seats == 0) | ~((options.seats < fewest) | (options.seats > most))
    )
    if not scenario.shrink:
        is_cut = (options.seats > 0) & (options.seats < study.seats_today[:, None])
        is_named = np.isin(sites.ids, list(scenario.allowed_types))
        allowed &= ~is_cut | is_named[:, None]
    for id_, words in scenario.allowed_types.items():
        site = sites.ids.index(id_)
        numbers = [seats_in(word) or -1 for word in words]
        by_type = np.isin(study.type_names, words)[options.type[site]]
        allowed[site] &= by_type | np.isin(options.seats[site], numbers)
    if scenario.spans:
        # A site that is empty and states no span may open only with one of the scenario's.
        has_own = (sites.today > 0) | (sites.span != study.levels.full_span)
        is_own = (options.span == sites.span[:, None]) & has_own[:, None]
        is_named = np.isin(options.span, spans_of(scenario, study.levels))
        if scenario.protect_rolls:
            # To keep none of its levels would be a closure that no limit on closures sees.
            is_named &= (options.span & sites.span[:, None] != 0) | (sites.today == 0)[:, None]
        allowed &= is_own | is_named | (options.seats == 0)
    locked = sites.is_locked | np.isin(sites.ids, list(scenario.locked))
    allowed[locked] = is_today[locked]
    return allowed


def size_today(study: Study, site: int) -> Size:
    """A site's type and seats as they are."""
    return Size(int(study.sites.today[site]), float(study.seats_today[site]))


def size_of(study: Study, seats: float) -> Size:
    """So many seats, under the name of the smallest type that holds them."""
    return Size(bisect_left(study.type_seats, seats, hi=len(study.settings.types)), seats)


def _usual_sizes(study: Study, site: int, now: float) -> list[Size]:
    sites = study.sites
    classroom = study.settings.schools.classroom
    kind = int(sites.today[site])
    type_seats = study.type_seats
    if not classroom:
        return [Size(k, float(now if k == kind else seats)) for k, seats in enumerate(type_seats)]
    fewest, most = sites.seat_limits[site]
    if np.isnan(most):
        growth = float(np.clip(now * _GROWTH / classroom, *_GROWTH_CLASSROOMS)) * classroom
        most = np.fmax(now + growth if now else type_seats[-1], fewest + classroom)
    # Cutting seats that we only assumed saves nothing, so no search needs to try it.
    fewest = now if sites.has_assumed_seats[site] else fewest
    if not now and np.isnan(fewest):
        fewest = min(_smallest_new_school(study), most // classroom * classroom)
    fewest = np.fmax(fewest, min(classroom, now or classroom))
    # A limit far beyond any school would list sizes by the thousand.
    most = min(most, now + _MOST_STEPS * classroom)
    lowest = math.ceil((fewest - now) / classroom)
    highest = math.floor((most - now) / classroom)
    # So would a huge school, whose cuts therefore go by several classrooms.
    stride = max(math.ceil(-lowest / _MOST_STEPS), 1)
    steps = [*range(lowest, min(highest + 1, 0), stride), *range(max(lowest, 0), highest + 1)]
    sizes = [size_of(study, float(now + step * classroom)) for step in steps if step]
    if now:
        return [Size(0, 0.0), Size(kind, float(now)), *sizes]
    return [Size(0, 0.0), *(sizes or [size_of(study, float(most) or classroom)])]


def _smallest_new_school(study: Study) -> float:
    """A small school, or today's median if less. Tiny ones would each draw like a whole school."""
    seats = study.seats_today[study.sites.today > 0]
    return min(TYPE_SEATS["small"], float(np.median(seats))) if len(seats) else 0.0


def _named_size(study: Study, word: str, listed: list[Size]) -> Size | None:
    """The size that an entry of `allowed_types` names, unless it is listed already."""
    if word in study.type_names:
        kind = study.type_names.index(word)
        is_new = all(size.type != kind for size in listed)
        return Size(kind, float(study.type_seats[kind])) if is_new else None
    seats = float(word)
    return size_of(study, seats) if all(size.seats != seats for size in listed) else None


def _priced(study: Study, is_listed: Bools, kind: Ints, seats: Floats, today: Ints) -> SiteOptions:
    sites = study.sites
    settings = study.settings
    is_no_smaller = (seats > 0) & (seats >= chosen(seats, today)[:, None])
    room = np.where(is_no_smaller, np.fmax(seats, sites.proven_room[:, None]), seats)
    if not settings.schools.assumed_seats_bind:
        per_school = study.zones.students.sum() / max(np.count_nonzero(today), 1)
        ample = max(_AMPLE_SEATS, _AMPLE_TIMES_USUAL * per_school)
        room[is_no_smaller & sites.has_assumed_seats[:, None]] += ample
    return SiteOptions(
        is_listed=is_listed,
        type=kind,
        seats=seats,
        span=sites.span[:, None] * (seats > 0),
        room=room,
        operating_cost=operating_costs(study, kind, seats, today),
        change_cost=change_costs(study, seats, today),
        fee=np.array([0, *(each.fee for each in settings.types.values())], float)[kind],
        utility=np.repeat(
            (sites.utility + study.school_constants[:, None])[:, None], kind.shape[1], axis=1
        ),
        today=today,
    )


def moving_costs(study: Study, options: SiteOptions, moves: Mapping[int, int]) -> SiteOptions:
    """The options, with the costs of the schools that move to another building.

    Such a school pays to resize that building, whose own school pays for its closure. If it is an
    empty site, the school pays to build there and to close its old building. Repairs stay with the
    building.

    Args:
        study: Gives the costs of changes, and each building's seats and repairs.
        options: The options as if no school moved.
        moves: By school: the site that it moves to.
    """
    costs = options.change_cost.copy()
    operating = options.operating_cost.copy()
    repairs = yearly_repairs(study.sites.repairs, study.settings)
    (opening, expanding, shrinking, closing) = change_rates(study).T
    for site, building in moves.items():
        seats = options.seats[site, 1:]
        there = study.seats_today[building]
        resizing = np.maximum(
            expanding[building] * (seats - there), shrinking[building] * (there - seats)
        )
        costs[site, 1:] = resizing if there else opening[building] * seats + closing[site]
        operating[site, 1:] += repairs[building] - repairs[site]
    return replace(options, change_cost=costs, operating_cost=operating)
