"""A plan: all that is decided, whether a user wrote it or a search found it."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.site_options import SiteOptions, Size, chosen, size_today


@dataclass(frozen=True)
class Plan:
    """What is to change. Sites and zones are known by their positions.

    Every field is keyed by site. A site that a plan leaves out stays as it is, so `Plan()` changes
    nothing.

    Attributes:
        sizes: The site's type and seats. No seats means closed.
        levels: For a site in `sizes`: its span, as in `levels.py`, if that is not its own.
        receiving: For a closed school: the schools named for its students.
        shares: For each school in `receiving`: the share of its students who follow.
        mergers: For a closed school: the school that it is merged into.
        moves: For a school that stays open: the site whose building it moves to.
        zones: The zones that are handed to the school. A closed school's other zones are handed on
            by `choice.boundaries`.
        years: The year from which all of the above holds for the site, if that is not the first.
    """

    sizes: dict[int, Size] = field(default_factory=dict)
    levels: dict[int, int] = field(default_factory=dict)
    receiving: dict[int, list[int]] = field(default_factory=dict)
    shares: dict[int, float] = field(default_factory=dict)
    mergers: dict[int, int] = field(default_factory=dict)
    moves: dict[int, int] = field(default_factory=dict)
    zones: dict[int, list[int]] = field(default_factory=dict)
    years: dict[int, int] = field(default_factory=dict)

    @classmethod
    def of_layout(cls, options: SiteOptions, layout: Ints) -> "Plan":
        """The plan that gives each site the option that a search chose for it."""
        sizes = {
            site: Size(
                int(options.type[site, layout[site]]), float(options.seats[site, layout[site]])
            )
            for site in np.flatnonzero(layout != options.today).tolist()
        }
        span = chosen(options.span, layout)
        # Option 1 always has the site's own span.
        is_changed = (layout > 0) & (span != options.span[:, 1])
        return cls(sizes, {site: int(span[site]) for site in np.flatnonzero(is_changed).tolist()})

    @property
    def designated(self) -> dict[int, list[int]]:
        """The part of `receiving` that anyone follows. The rest is only proposed."""
        return {site: hosts for site, hosts in self.receiving.items() if self.shares[site] > 0}

    @property
    def has_links(self) -> bool:
        """Whether it decides anything besides sizes, levels and years."""
        return bool(self.receiving or self.mergers or self.moves or self.zones)

    @property
    def hosts(self) -> set[int]:
        """The schools that it sends students or zones to."""
        receivers = (host for named in self.receiving.values() for host in named)
        return {*receivers, *self.mergers.values(), *self.zones}

    def with_implied_receiving(self, study: Study) -> "Plan":
        """The plan in which the schools that it hands a closed school's zones receive its students.

        Families are told of their new school either way. Strict boundaries need no such thing.
        """
        source = study.settings.boundaries
        if study.zoned_site is None or source is None or source.strict:
            return self
        implied: dict[int, list[int]] = {}
        for taker, zones in sorted(self.zones.items()):
            for site in np.unique(study.zoned_site[zones]).tolist():
                is_closed = site in self.sizes and self.sizes[site].seats == 0
                if is_closed and site not in self.receiving and site not in self.mergers:
                    implied.setdefault(site, []).append(taker)
        shares = dict.fromkeys(implied, study.settings.choice.receiving_share)
        return replace(self, receiving=self.receiving | implied, shares=self.shares | shares)

    def spans(self, study: Study) -> Ints:
        """By site: the levels that it offers if it is open."""
        spans = study.sites.span.copy()
        spans[list(self.levels)] = list(self.levels.values())
        return spans

    def in_year(self, year: int) -> "Plan":
        """The part of the plan that has been carried out by some year."""
        return self._without({site for site, start in self.years.items() if start > year})

    def edited(self, sizes: dict[int, Size]) -> "Plan":
        """The plan with other sizes at some sites, less the links that those sites are part of."""
        receiving = {
            site: hosts
            for site, hosts in self.receiving.items()
            if sizes.keys().isdisjoint([site, *hosts])
        }

        closed = {site for site, size in sizes.items() if size.seats == 0}

        def untouched(links: dict[int, int]) -> dict[int, int]:
            return {site: to for site, to in links.items() if sizes.keys().isdisjoint([site, to])}

        return replace(
            self,
            sizes=self.sizes | sizes,
            levels={site: span for site, span in self.levels.items() if site not in closed},
            receiving=receiving,
            shares={site: self.shares[site] for site in receiving},
            mergers=untouched(self.mergers),
            moves=untouched(self.moves),
        )

    def undone(self, site: int, study: Study) -> "Plan":
        """The plan without its action at one site, and without all that rests on that action."""
        undone = {site}
        # A school cannot move into a building whose own school stays.
        while movers := {own for own, to in self.moves.items() if to in undone} - undone:
            undone |= movers
        rest = self._without(undone)._with_levels_of_mergers(self, site, study)
        if study.sites.today[site] == 0:
            return rest._without_host(site)
        if self.sizes[site].seats > 0 and len(self.zones) > 1:
            # Its boundary is a part of a wider redrawing, and not of its change of size.
            year = {own: year for own, year in self.years.items() if own == site}
            return replace(rest, zones=self.zones, years=rest.years | year)
        if study.zoned_site is None or self.sizes[site].seats > 0:
            return rest
        # A school that stays open after all keeps its own zones.
        zones = {
            taker: [zone for zone in taken if study.zoned_site[zone] != site]
            for taker, taken in rest.zones.items()
        }
        return replace(rest, zones={taker: taken for taker, taken in zones.items() if taken})

    def _without(self, sites: set[int]) -> "Plan":
        def kept(by_site: dict[int, Any]) -> dict[int, Any]:
            return {site: value for site, value in by_site.items() if site not in sites}

        return Plan(*(kept(getattr(self, each.name)) for each in fields(self)))

    def _with_levels_of_mergers(self, whole: "Plan", undone: int, study: Study) -> "Plan":
        """This plan, with a host's levels put right after one action is taken out of `whole`.

        A host keeps the levels that its remaining mergers need, and loses those that it had only
        for the action at the site `undone`.
        """
        host = whole.mergers.get(undone, undone)
        if host not in whole.levels or study.sites.today[host] == 0:
            return self
        own = study.sites.span
        needed = int(own[host])
        for site, to in self.mergers.items():
            if to == host:
                needed |= int(own[site])
        span = whole.levels[host]
        if host == undone:
            span = span & needed | int(own[host])
        else:
            span &= needed | ~int(own[undone])
        levels = {site: other for site, other in self.levels.items() if site != host}
        if span == own[host]:
            return replace(self, levels=levels)
        kept = size_today(study, host)
        return replace(
            self,
            sizes={host: kept} | self.sizes,
            levels=levels | {host: span},
            years={site: year for site, year in whole.years.items() if site == host} | self.years,
        )

    def _without_host(self, host: int) -> "Plan":
        others = {site: [j for j in hosts if j != host] for site, hosts in self.receiving.items()}
        receiving = {site: hosts for site, hosts in others.items() if hosts}
        return replace(
            self,
            receiving=receiving,
            shares={site: self.shares[site] for site in receiving},
            mergers={site: to for site, to in self.mergers.items() if to != host},
        )
