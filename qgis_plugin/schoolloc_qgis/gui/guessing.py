"""Filling in the fields of new zones or schools, as `schoolloc init` would."""

from __future__ import annotations

from functools import partial

from .live_engine import Event, Jobs
from .roles import LEVEL_KEYS
from .study import ROLES, Study

_GUESSED_ROLES = ("zones", "schools")


def guess_fields(study: Study, jobs: Jobs, role: str) -> None:
    """As one step: guess the settings of a role that the user has not set.

    Args:
        study: The study, which gets them.
        jobs: What runs the engine.
        role: The role. Only those of zones and schools are guessed.
    """
    paths = {each: _as_for_init(study, each) for each in _GUESSED_ROLES if study.file(each)}
    is_only_an_outline = role == "zones" and study.get(("zones", "population", "grid_km"))
    if role not in paths or is_only_an_outline:
        study.changed.emit()
        return
    jobs.ask(
        study.required_path,
        "guess",
        partial(_take, study, role),
        role=role,
        paths=paths,
        crs=study.get((role, "crs")),
        id_column=study.get(("schools", "id")),
    )


def _as_for_init(study: Study, role: str) -> str:
    layer_name = study.get((*ROLES[role], "layer"))
    return f"{study.file(role)}|{layer_name}" if layer_name else str(study.file(role))


def _take(study: Study, role: str, answer: Event) -> None:
    guess = answer["guess"]
    # Levels are guessed as a whole, and only for a study that has none.
    has_levels = study.has_levels()
    kept = ("path", "layer", *(LEVEL_KEYS if has_levels else ()))
    for key, value in guess[role].items():
        if key not in kept and study.get((role, key)) is None:
            study.set((role, key), value)
    if "levels" in guess and not has_levels:
        study.set(("levels",), guess["levels"])
    # Groups with settings of their own are the user's work, even where their fields are gone.
    if role == "zones" and not _has_students(study) and study.has_plain_groups():
        study.forget_plain_groups()
        study.set(("groups",), guess.get("groups"))
    study.hints["offers"] = answer["offers"]
    study.hints[f"{role}_unfilled"] = bool(answer["unfilled"])
    study.save()
    study.changed.emit()


def _has_students(study: Study) -> bool:
    """Whether the study's groups name fields that its zones have."""
    layer = study.own_layer("zones") or study.layer("zones")
    columns = study.student_columns() or study.level_students()
    if layer is None or not columns:
        return False
    return all(layer.fields().lookupField(name) >= 0 for name in columns)
