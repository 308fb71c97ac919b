"""The user's own plans: read, named, scored, and added to a result."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from schoolloc_gis.analysis.explain import explain_actions
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.pipeline.collect import Collector
from schoolloc_gis.pipeline.prepare import PlanSource, Prepared
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.study.consistency import PLAN, is_free_name
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.plan_file import describe_links, read_plan
from schoolloc_gis.study.readers.given import file_of
from schoolloc_gis.study.site_options import chosen

_LONGEST_NAME = 36  # leaves room for a suffix within a scenario's 50 letters


@dataclass(frozen=True)
class Proposal:
    """A plan that the user gave.

    Attributes:
        name: Its name in the result, which can name files and layers.
        title: The name of its file without the suffix, or None if it came as a dictionary.
        plan: The plan.
        label: What warnings call it, or None if it is the only plan given.
    """

    name: str
    title: str | None
    plan: Plan
    label: str | None = None


def read_proposals(
    sources: Sequence[PlanSource], prepared: Prepared, taken: Sequence[str] = ()
) -> list[Proposal]:
    """Read some plans. A single one is named `plan`, and several are named after their files.

    Args:
        sources: Files, or sizes by id.
        prepared: The study.
        taken: Names that the result has already.
    """
    names = list(taken)
    proposals: list[Proposal] = []
    for number, source in enumerate(sources, 1):
        title = None if isinstance(source, Mapping) else file_of(source).stem
        name = PLAN if len(sources) == 1 else _own_name(title or f"{PLAN}_{number}", names)
        names.append(name)
        plan = read_plan(source, prepared.study, prepared.files)
        # "The plan 'plan'" would not tell a reader that a file is meant.
        label = file_of(source).name if name == PLAN and not isinstance(source, Mapping) else name
        if twin := next((other for other in proposals if other.plan == plan), None):
            prepared.findings.warn(
                "same_plan_twice",
                "The plans '{first}' and '{second}' are the same. Check that you gave the right "
                "files.",
                first=twin.label or twin.name,
                second=label,
            )
        proposals.append(Proposal(name, title, plan, label if len(sources) > 1 else None))
    return proposals


def add_proposal(
    collector: Collector, proposal: Proposal, scenario: str | None, progress: Progress
) -> None:
    """Score a plan under a scenario's subsidy, students and rules, and warn of what it breaks.

    Args:
        collector: Receives the scored plan.
        proposal: One of the user's own plans.
        scenario: The name of the scenario to judge it under, if any.
        progress: Is told how far the work is.
    """
    findings = collector.prepared.findings
    # Proposals share one baseline, which in a run is that of the scenario's own plan.
    horizon, compared_with = collector.pose(
        scenario, scenario if collector.command == "run" and scenario else PLAN
    )
    outcomes = horizon.solve(proposal.plan)
    is_alone = collector.command == "evaluate" and proposal.label is None
    is_compared = proposal.title is not None and not is_alone
    _warn_of_full_hosts(outcomes[-1], findings)
    collector.add_plan(
        proposal.name,
        horizon,
        outcomes,
        compared_with,
        explanations=explain_actions(horizon, outcomes, progress),
        **({"proposal": proposal.title, "judged_by": scenario} if is_compared else {}),
        **describe_links(proposal.plan, collector.prepared.study),
    )
    broken = collector.scenarios[proposal.name]["rules_broken"]
    _warn_of_broken_rules(proposal.label, broken, findings)


def _warn_of_broken_rules(
    name: str | None, broken: list[dict[str, Any]], findings: Findings
) -> None:
    if not broken:
        return
    own = dict.fromkeys(rule["rule"] for rule in broken if not rule["is_inherited"])
    inherited = listing(dict.fromkeys(rule["rule"] for rule in broken))
    if name is None and own:
        findings.warn(
            "plan_not_admissible",
            "The plan is not admissible. It breaks: {rules}.",
            rules=listing(own),
        )
    elif name is None:
        findings.warn(
            "plan_breach_inherited",
            "The plan is not admissible, but only for what today's schools break already: {rules}.",
            rules=inherited,
        )
    elif own:
        findings.warn(
            "proposal_not_admissible",
            "The plan '{name}' is not admissible. It breaks: {rules}.",
            name=name,
            rules=listing(own),
        )
    else:
        findings.warn(
            "breach_inherited",
            "The plan '{name}' is not admissible, but only for what today's schools break "
            "already: {rules}.",
            name=name,
            rules=inherited,
        )


def _own_name(title: str, taken: Sequence[str]) -> str:
    """A name as near to a title as can be, which no other plan in the result has."""
    name = re.sub(r"[^\w .-]", "_", title)[:_LONGEST_NAME].strip(" .-") or PLAN
    candidates = (f"proposal_{name}_{number}" for number in count(2))
    for candidate in (name, f"proposal_{name}"):
        if is_free_name(candidate, taken):
            return candidate
    return next(candidate for candidate in candidates if is_free_name(candidate, taken))


def _warn_of_full_hosts(outcome: Outcome, findings: Findings) -> None:
    """Say which receiving schools lack the seats for those who would follow, or may lack them."""
    sites = outcome.study.sites
    plan = outcome.links
    before = outcome.before.state.enrolment
    room = np.maximum(chosen(outcome.case.options.room, outcome.layout) - before, 0)
    room[sites.has_assumed_seats] = np.inf
    designated = plan.designated
    short = [
        sites.ids[site]
        for site, hosts in designated.items()
        if plan.shares[site] * before[site] > room[hosts].sum() + 0.5
    ]
    if short:
        findings.warn(
            "receiving_schools_full",
            "The receiving schools of these have no room for all who would follow, so the rest "
            "choose freely: {ids}. Give them more capacity, or name more schools.",
            ids=listing(short),
        )
    needed = np.round(outcome.state.enrolment)
    hosts = np.unique([host for own in designated.values() for host in own]).astype(int)
    unproven = hosts[sites.has_assumed_seats[hosts] & (needed[hosts] > outcome.seats[hosts])]
    if len(unproven):
        findings.warn(
            "receiving_schools_need_seats",
            "Receiving schools whose seats are only estimated turn no follower away. Check that "
            "these have so many seats: {seats}. That is {added:,.0f} more than estimated.",
            seats=listing(f"{sites.names[host]} ({needed[host]:.0f})" for host in unproven),
            added=float((needed - outcome.seats)[unproven].sum()),
        )
