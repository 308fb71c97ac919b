"""`calibrate`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.analysis.tables import flow_table
from schoolloc_gis.calibration.calibrated import Calibrated, refits_rolls
from schoolloc_gis.calibration.fit_flows import calibrate_to_flows
from schoolloc_gis.calibration.fit_rolls import calibrate_to_rolls
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs import store
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.sheets import write_csv
from schoolloc_gis.pipeline.collect import destination
from schoolloc_gis.pipeline.prepare import Prepared, Request
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import FORMAT_VERSION, Calibration
from schoolloc_gis.study.observed import ObservedFlows, read_observed
from schoolloc_gis.study.readers.study_file import format_settings
from schoolloc_gis.study.settings import defaults
from schoolloc_gis.study.settings.relocation import path_from, set_key, with_paths
from schoolloc_gis.version import __version__

_FITTED_KEYS = {"time", "log_time", "money", "modes", "performance", "attributes"}
_CALIBRATION_FILES = ("study.toml", "fit.json", "predicted_flows.csv", "pair_constants.csv")


def request_to_fit(request: Request, *, has_flows: bool) -> Request:
    """The request as a calibration prepares it."""
    # An earlier fit is about to be replaced, so it is no matter that it was made for other data.
    request = replace(request, settings=request.settings.model_copy(update={"calibrated_to": {}}))
    if has_flows:
        # Flows say for themselves how many students there are, and where they go.
        return request.for_prediction().overridden("schools", fit_rolls=False)
    if request.settings.levels or request.settings.schools.grades:
        return request.overridden("schools", fit_rolls=True)
    return request


def calibrate_study(
    request: Request,
    prepared: Prepared,
    flows: Path | pd.DataFrame | None,
    out: Path | None,
    log_time: bool,
    report: bool,
    progress: Progress,
) -> Calibration:
    """Fit a study, and write it out as a study of its own.

    Args:
        request: The study as `request_to_fit` gives it.
        prepared: The same, read and routed.
        flows: The observed flows. With none, the rolls are fitted.
        out: The folder to write, if any.
        log_time: Whether to estimate a term in the log of time.
        report: Whether to draw the plot.
        progress: Hears each step.
    """
    study = prepared.study
    if not refits_rolls(study):
        # The fitted study states its constants, so it will be read with its seats as they are.
        sites = replace(study.sites, proven_room=study.sites.proven_room * np.nan)
        study = replace(study, sites=sites)
    matrix = prepared.matrix
    if log_time and flows is None:
        raise InputError(
            Message(
                "A log-time term can be estimated only from flows. Give --flows, or drop "
                "--log-time."
            )
        )
    boundaries = request.settings.boundaries
    observed = None if flows is None else read_observed(flows, study, prepared.files)
    with destination(out, prepared, _CALIBRATION_FILES) as folder:
        progress("Calibrating", 0)
        fitted = (
            calibrate_to_flows(
                study,
                matrix,
                observed,
                progress,
                log_time=log_time,
                is_pull_stated=bool(boundaries and boundaries.pull is not None),
            )
            if observed
            else calibrate_to_rolls(study, matrix)
        )
        warnings = [*map(str, prepared.findings.warnings), *fitted.fit["warnings"]]
        about = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "inputs": prepared.files.hashes,
        }
        fit = store.plain_json(about | fitted.fit | {"warnings": warnings})
        predicted = flow_table(fitted.today)[["zone", "site", "students"]]
        content = _fitted_settings(
            request, fitted, out or Path.cwd(), has_tastes=observed is not None
        )
        content["calibrated_to"] = prepared.fingerprint
        pairs = _pair_constants(fitted) if observed else None
        if pairs is not None:
            content["pair_constants"] = (
                "pair_constants.csv"
                if folder
                else {
                    zone: dict(zip(own["site"], own["constant"], strict=True))
                    for zone, own in pairs.groupby("zone")
                }
            )
        if folder:
            with folder.replacing(keep_rest=True) as draft:
                if pairs is not None:
                    write_csv(pairs, draft / "pair_constants.csv")
                _write_given_layers(request, content, draft)
                heading = (
                    f"Written by schoolloc calibrate, fitted to {fit['fitted_to']}. fit.json says "
                    "how well."
                )
                (draft / "study.toml").write_text(
                    format_settings(content, heading), encoding="utf-8"
                )
                store.write_json(fit, draft / "fit.json")
                write_csv(predicted, draft / "predicted_flows.csv")
                if report:
                    _plot(fitted, observed, predicted, draft / "fit")
    return Calibration(fit, content, predicted, out)


def _fitted_settings(
    request: Request, fitted: Calibrated, folder: Path, *, has_tastes: bool
) -> dict[str, Any]:
    """The user's own settings, with the fitted ones and with paths that work from a folder."""
    settings = fitted.today.study.settings
    content = with_paths(
        request.settings, lambda path: path_from(folder, request.folder / path.replace("\\", "/"))
    )
    content = {"name": settings.name} | content
    for name, group in settings.groups.items() if has_tastes else ():
        own = content.setdefault("groups", {}).setdefault(name, {})
        own |= {
            key: value
            for key, value in group.model_dump(include=_FITTED_KEYS).items()
            if value or key in ("time", "money")
        }
    if has_tastes:
        content = {
            key: value
            for key, value in content.items()
            if key not in ("pair_constants", "school_decay")
        }
        content |= {"school_decay": settings.school_decay} if settings.school_decay else {}
    if settings.boundaries and settings.boundaries.pull is not None:
        content["boundaries"]["pull"] = settings.boundaries.pull
    content.get("schools", {}).pop("fit_rolls", None)
    if refits_rolls(fitted.today.study):
        set_key(content, "schools.fit_rolls", True)
    if not settings.schools.assumed_seats_bind and fitted.today.study.sites.has_assumed_seats.any():
        set_key(content, "schools.assumed_seats_bind", False)
    # With its constants, the fitted study would be taken for one that states its tastes.
    lean = defaults.lean(settings, is_fitted=True) if has_tastes else settings.choice.displaced_lean
    if lean and request.settings.choice.displaced_lean is None:
        set_key(content, "choice.displaced_lean", lean)
    if settings.zones.scale != 1:
        set_key(content, "zones.scale", settings.zones.scale)
    for name, group in settings.groups.items():
        if group.outside:
            content.setdefault("groups", {}).setdefault(name, {})["outside"] = group.outside
    return content | {"school_constants": settings.school_constants}


def _pair_constants(fitted: Calibrated) -> pd.DataFrame | None:
    study = fitted.today.study
    if (pairs := study.pair_constants) is None:
        return None
    zones = np.array(study.areas.ids, object)
    sites = np.array(study.sites.ids, object)
    table = pd.DataFrame(
        {"zone": zones[pairs.zone], "site": sites[pairs.site], "constant": pairs.value}
    )
    return table.sort_values(["zone", "site"], ignore_index=True)


def _write_given_layers(request: Request, content: dict[str, Any], folder: Path) -> None:
    """Save the frames and graphs that stood in for files, so that the study file runs."""
    for section, layer in request.given.items():
        key = section.strip("[]")
        name = f"input_{key.rpartition('.')[2]}"
        if section.startswith("--"):
            continue
        if isinstance(layer, pd.DataFrame):
            layer.to_parquet(path := folder / f"{name}.parquet")
        else:
            from schoolloc_gis.travel.roads.graphs import write_graphml

            write_graphml(layer, path := folder / f"{name}.graphml")
        set_key(content, f"{key}.path", path.name)


def _plot(
    fitted: Calibrated, observed: ObservedFlows | None, predicted: pd.DataFrame, stem: Path
) -> None:
    from schoolloc_gis.outputs.printed.fit_plot import write_fit_plot

    schools = pd.DataFrame(fitted.fit["schools"].values())
    study = fitted.today.study
    say = Language(study.settings.output.language)
    panels = {say("Each school"): (schools["observed"].to_numpy(), schools["predicted"].to_numpy())}
    if observed:
        ids = {
            "zone": np.array(study.areas.ids)[study.zone_area[observed.zone]],
            "site": np.array(study.sites.ids)[observed.site],
        }
        counted = (
            pd.DataFrame(ids)
            .assign(observed=observed.students)
            .groupby(["zone", "site"], as_index=False)
            .sum()
        )
        pairs = counted.merge(predicted, how="outer").fillna(0)
        totals = pairs.groupby("zone")[["observed", "students"]].transform("sum")
        pairs["students"] *= totals["observed"] / totals["students"].clip(lower=1e-9)
        pairs = pairs[pairs["observed"] + pairs["students"] > 0.5]
        panels[say("Each zone and school")] = (
            pairs["observed"].to_numpy(),
            pairs["students"].to_numpy(),
        )
    write_fit_plot(panels, say, stem)
