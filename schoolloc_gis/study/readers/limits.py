"""The largest inputs we take on. They lie well above real use, and turn mistakes away quickly."""

from schoolloc_gis.errors import InputError

LIMITS = {
    "zones": 200_000,
    "sites": 20_000,
    "sites under the goal reach": 300_000,
    "pairs within reach": 15_000_000,
    "travel rows": 100_000_000,
    "unpacked bytes": 8_000_000_000,
}


def check_limit(kind: str, count: int, label: str, remedy: str) -> None:
    """Refuse more of something than its limit."""
    if count > LIMITS[kind]:
        raise InputError(
            f"{label}: {count:,} {kind} is past the limit of {LIMITS[kind]:,}. {remedy}"
        )
