"""The warning that every command gives where a time limit ended a search."""

from schoolloc_gis.findings import Findings


def warn_of_time_limit(findings: Findings, name: str) -> None:
    """Say that the search for a plan or a curve cannot be repeated exactly."""
    findings.warn(
        "time_limit",
        "The time limit cut the search for '{name}' short, so another run may differ.",
        name=name,
    )
