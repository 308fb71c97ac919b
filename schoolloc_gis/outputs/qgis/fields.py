"""What attribute tables call the layers' columns, and how they round them."""

import re
from functools import lru_cache
from xml.etree.ElementTree import Element  # nosec B405: only writes XML

import pandas as pd

from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.qgis.elements import node, option

_TENTHS = re.compile("minutes|welfare_change|^classes")
_HUNDREDTHS = re.compile("share|utilisation")


def field_elements(
    layer: pd.DataFrame, kind: str, levels: dict[str, str], say: Language
) -> list[Element]:
    """The aliases and the formats of a layer's columns.

    Args:
        layer: The rows, whose columns' types decide the formats.
        kind: What the layer holds, such as `schools` or `flows`.
        levels: Each level's label, by its name.
        say: The reader's language.
    """
    columns = [name for name in layer.columns if name != "geometry"]
    titles = _titles(say) | {
        f"level_{level}": say("Students of level {level}", level=label)
        for level, label in levels.items()
    }
    aliases = (node("alias", field=name, name=_alias(name, titles, say)) for name in columns)
    formats = (
        node(
            "field",
            node("editWidget", node("config", _rounding(name, kind)), type="Range"),
            name=name,
        )
        for name, dtype in layer.dtypes.items()
        if pd.api.types.is_float_dtype(dtype)
    )
    words = (
        node("field", node("editWidget", node("config", values), type="ValueMap"), name=name)
        for name in columns
        if (values := _value_names(layer, name, say)) is not None
    )
    return [node("fieldConfiguration", *formats, *words), node("aliases", *aliases)]


def _value_names(layer: pd.DataFrame, column: str, say: Language) -> Element | None:
    """What a table shows for our own words, which filters and programs still know in English."""
    namers = {"action": say.action, "mode": say.mode, "majority": say.group}
    namers |= dict.fromkeys(("type", "type_before", "size_label", "performance"), say.word)
    if column not in namers:
        return None
    values = sorted(set(layer[column].dropna().unique()) - {""})
    if not values:
        return None
    return option({"map": {namers[column](value): value for value in values}})


def _rounding(column: str, kind: str) -> Element:
    digits = 0
    if _HUNDREDTHS.search(column):
        digits = 2
    elif _TENTHS.search(column) or kind in ("flows", "moves"):
        digits = 1
    return option(
        {"Precision": digits, "AllowNull": True, "Style": "SpinBox", "Min": "-1e15", "Max": "1e15"}
    )


def _alias(column: str, titles: dict[str, str], say: Language) -> str:
    if column in titles:
        return titles[column]
    if found := re.fullmatch(r"(zoned_(?:school|minutes)(?:_before)?)_(.*)", column):
        return say.labelled(titles[found[1]], found[2])
    if (found := re.fullmatch(r"(.*)_(\d{4})", column)) and found[1] in titles:
        return f"{titles[found[1]]}, {found[2]}"
    group, is_by, mode = f"_{column}".rpartition("_by_")
    if is_by:
        return ", ".join([*([say.group(group[1:])] if group else []), say.mode(mode)])
    for start in ("students", "welfare_change"):
        if column.startswith(f"{start}_"):
            return say.labelled(titles[start], say.group(column.removeprefix(f"{start}_")))
    if column.startswith("share_"):
        return say.labelled(say("Share of students"), say.mode(column.removeprefix("share_")))
    if column.endswith("_share"):
        return say.labelled(titles["chosen_share"], say.action(column.removesuffix("_share")))
    return column


@lru_cache(1)
def _titles(say: Language) -> dict[str, str]:
    return {
        "id": say("Code"),
        "name": say("Name"),
        "action": say("Action"),
        "type_before": say("Type today"),
        "type": say("Type"),
        "kind": say("Type"),
        "performance": say("Performance"),
        "capacity_before": say("Seats today"),
        "capacity": say("Seats"),
        "seats_assumed": say("Seats are estimated"),
        "locked": say("Locked"),
        "build_order": say("The order of building"),
        "added": say("Children newly within reach"),
        "out_of_reach_before": say("Out of reach without the plan"),
        "out_of_reach": say("Out of reach"),
        "roll": say("Roll today"),
        "condition": say("Condition"),
        "repairs": say("Repairs due"),
        "other_students": say("Students whom the study leaves out"),
        "enrolment_before": say("Students without the plan"),
        "enrolment": say("Students"),
        "students": say("Students"),
        "levels_before": say("Levels today"),
        "levels": say("Levels"),
        "paired_with": say("Paired with (the sums are for both)"),
        "classes_before": say("Classes without the plan"),
        "classes": say("Classes"),
        "multigrade_before": say("Classes mix grades without the plan"),
        "multigrade": say("Classes mix grades"),
        "note": say("Note"),
        "worst_level": say("Level whose trip grows most"),
        "worst_minutes_change": say("Change in that level's trip, minutes"),
        "utilisation": say("How full it is"),
        "mean_minutes": say("Average trip, minutes"),
        "minutes": say("Average trip, minutes"),
        "minutes_before": say("Trip today, minutes"),
        "size_label": say("Size that families see"),
        "majority": say("Largest group"),
        "unsettled": say("On the edge between two sizes"),
        "saving": say("Saves a year"),
        "cost_to_families": say("Costs families a year"),
        "cost_by_trips": say("Costs families a year, by the trips"),
        "cost_by_choice": say("Costs families a year, by the choice"),
        "holds": say("Holds under other values (1 is yes)"),
        "stand_ins": say("Could close in its place"),
        "displaced": say("Students displaced"),
        "break_even_minute_value": say("Value of a minute at which it breaks even"),
        "undo_cost": say("If undone: yearly cost"),
        "undo_mean_minutes": say("If undone: average trip, minutes"),
        "undo_above_capacity": say("If undone: students above capacity"),
        "proposed_receiving": say("Proposed receiving schools"),
        "receiving_schools": say("Where students go"),
        "chosen_share": say("Chosen under doubt"),
        "minutes_change": say.shading_title(symbols.MINUTES_CHANGE),
        "welfare_change": say.shading_title(symbols.WELFARE_CHANGE),
        "main_school": say("Main school"),
        "zoned_school": say("Zoned school"),
        "zoned_school_before": say("Zoned school today"),
        "zoned_minutes": say("Trip to the zoned school, minutes"),
        "zoned_minutes_before": say("Trip to today's zoned school, minutes"),
        "level": say("Level"),
        "reassigned": say("Students whose boundary changes"),
        "over_time": say("Past time limit"),
        "over_budget": say("Past budget"),
        "stranded": say("Students who reach no school"),
        "outside": say("Students outside the study's schools"),
        "zone": say("Zone"),
        "zones": say("Zones"),
        "site": say("School"),
        "from_site": say("From school"),
        "to_site": say("To school"),
        "rank": say("Rank"),
        "mode": say("Way of travel"),
        "feature": say("Feature"),
        "metres": say("Metres"),
        "year": say("Year"),
        "low": say("Students, low"),
        "high": say("Students, high"),
    }
