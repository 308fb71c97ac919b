"""The calibration that the panel keeps in its study."""

import json
from pathlib import Path
from typing import Any

from schoolloc_gis.bridge.study_edits import apply_changes, differences, settings_seen_from
from schoolloc_gis.errors import InputError
from schoolloc_gis.outputs.fit_wording import describe_fit
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.progress import Progress


def keep_fit(study: Path, fitted: Path, unfitted: Path, language: str) -> dict[str, Any]:
    """Put a calibration into its study, in place of any earlier one.

    Args:
        study: The study file.
        fitted: The folder that `calibrate` wrote.
        unfitted: The study file that it was given.
        language: That of the text.

    Returns:
        The study's new `content`, the changes that `undo` the fit, and a `text` about it.
    """
    own = settings_seen_from(study.parent, study)
    before = settings_seen_from(study.parent, unfitted)
    after = settings_seen_from(study.parent, fitted / "study.toml")
    fit = json.loads((fitted / "fit.json").read_text(encoding="utf-8"))
    return {
        "content": apply_changes(study, differences(own, after)),
        "undo": differences(after, before),
        "text": describe_fit(fit, Language(language)),
    }


def review_fit(study: Path, language: str, progress: Progress) -> str:
    """The warning that a study's calibration has outlived its data, or "" if it has not.

    Args:
        study: The study file.
        language: That of the warning.
        progress: Hears each step.
    """
    from schoolloc_gis.calibration.fingerprint import OUTLIVED
    from schoolloc_gis.pipeline.prepare import make_request, prepare

    say = Language(language)
    request = make_request(study)
    try:
        prepare(request, progress, fit=False)
    except InputError:
        return say(
            "The study has problems, so it is not known whether the calibration still fits its "
            "data. `schoolloc check` lists them."
        )
    notes = [note for note in request.findings.warnings if note.key == OUTLIVED.key]
    return " ".join(say.note(note.as_json()) for note in notes)
