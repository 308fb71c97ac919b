"""The largest inputs we take on. They lie well above real use, and turn mistakes away quickly."""

from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message

LIMITS: dict[str, int] = {
    Message("zones"): 200_000,
    Message("sites"): 20_000,
    Message("sites under the goal reach"): 300_000,
    Message("pairs within reach"): 15_000_000,
    Message("travel rows"): 100_000_000,
    Message("unpacked bytes"): 8_000_000_000,
}


def check_limit(kind: str, count: int, label: str, remedy: str) -> None:
    """Refuse more of something than its limit.

    Args:
        kind: A key of `LIMITS`.
        count: How many there are.
        label: What messages call the file or study that has them.
        remedy: A sentence that says how to have fewer.
    """
    if count > LIMITS[kind]:
        things = next(key for key in LIMITS if key == kind)  # the key itself can be translated
        raise InputError(
            Message(
                "{file}: {count:,} {things} is past the limit of {limit:,}. {remedy}",
                file=label,
                count=count,
                things=things,
                limit=LIMITS[kind],
                remedy=remedy,
            )
        )
