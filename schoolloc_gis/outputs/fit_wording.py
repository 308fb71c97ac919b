"""How well a calibration fits, in words, for the command line and the plugin's panel."""

from typing import Any

from schoolloc_gis.outputs.language import Language


def describe_scores(fit: dict[str, Any], say: Language) -> list[str]:
    """A line for each estimate in fit.json, and for each test of the fit."""
    lines = []
    # Estimates are written as in a study file. A Windows console may lack the typeset minus.
    for each in fit.get("parameters", []):
        error = say("fixed")
        if each["std_error"] is not None:
            error = say("standard error {error}", error=f"{each['std_error']:.2g}")
        lines.append(f"{each['group']}: {each['key']} = {each['estimate']:.4g} ({error})")
    tests = [
        (
            title,
            fit[key]["overlap"],
            fit[key]["uncalibrated_overlap"],
            fit[key]["nearest_school_overlap"],
        )
        for key, title in (
            ("in_sample", say("Students placed right in all zones")),
            ("held_out", say("Students placed right in held-out zones")),
        )
        if fit.get(key)
    ]
    if rolls := fit.get("roll_overlap"):
        tests.append(
            (say("Rolls matched"), rolls["model"], rolls["uncalibrated"], rolls["nearest_school"])
        )
    return lines + [
        say(
            "{test}: {fitted:.1%} (before: {before:.1%}; by nearest school: {nearest:.1%})",
            test=title,
            fitted=fitted,
            before=before,
            nearest=nearest,
        )
        for title, fitted, before, nearest in tests
    ]


def describe_fit(fit: dict[str, Any], say: Language) -> str:
    """The scores, the calibration's own warnings, and what it leaves open."""
    remarks = (say.note(remark) for remark in fit["remarks"])
    return "\n\n".join(["\n".join(describe_scores(fit, say)), *remarks])
