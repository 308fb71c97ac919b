"""`matrix` and `report`: files from work that needs no search."""

from pathlib import Path
from typing import Any

import pandas as pd

from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs.safe_folder import claim_folder, replacing_file
from schoolloc_gis.outputs.sheets import write_long_csv
from schoolloc_gis.pipeline.prepare import Prepared
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import Result
from schoolloc_gis.study.readers.study_file import parse_settings


def export_matrix(prepared: Prepared, out: Path | None, diagnostics: Path | None) -> pd.DataFrame:
    """The travel table, with a row for each zone, site and mode.

    Args:
        prepared: The study, with its travel times.
        out: A .csv or .parquet file to write it to, if any.
        diagnostics: A file for the layer that shows how zones and sites join the roads, if any.
    """
    study = prepared.study
    matrix = prepared.matrix
    names = {"zone": study.zones.ids, "site": study.sites.ids, "mode": list(study.settings.modes)}
    measures = {"minutes": matrix.minutes, "cost": matrix.cost, "km": matrix.km}
    labels = {column: pd.Index(ids).take(getattr(matrix, column)) for column, ids in names.items()}
    table = pd.DataFrame(labels | measures, copy=False)
    for path in filter(None, (out, diagnostics)):
        if path.resolve() in prepared.files.paths:
            raise InputError(
                Message(
                    "{path} is an input of this study, and would be overwritten. Choose another "
                    "name.",
                    path=path,
                )
            )
    if out:
        with replacing_file(out) as draft:
            if out.suffix.lower() == ".parquet":
                table.to_parquet(draft, index=False, use_dictionary=list(names))
            else:
                coded = {
                    column: pd.Categorical.from_codes(getattr(matrix, column), ids)
                    for column, ids in names.items()
                }
                write_long_csv(table.assign(**coded), draft)
    if diagnostics:
        from schoolloc_gis.analysis.layers import Mapper
        from schoolloc_gis.outputs.gis_files import write_layer

        with replacing_file(diagnostics) as draft:
            layers = Mapper(study).study_layers(diagnostics=prepared.travel.diagnostics)
            if "diagnostics" not in layers:
                raise InputError(
                    Message(
                        "There are no road diagnostics, because the study has no [travel] roads."
                    )
                )
            write_layer(layers["diagnostics"], draft, "diagnostics")
    return table


def redraw(folder: Path, changes: dict[str, Any], progress: Progress) -> Result:
    """Draw a result folder's report, figures, tables and project again.

    Args:
        folder: Holds the result of an earlier run.
        changes: New values for keys of `[output]`. None leaves a key as it is.
        progress: Is told how far the work is.
    """
    from schoolloc_gis.outputs import store

    changes = {key: value for key, value in changes.items() if value is not None}
    checked = parse_settings({"output": changes}, Message("The options")).output.model_dump(
        include=set(changes)
    )
    result = store.with_output_settings(store.read_result(folder), **checked)
    with claim_folder(folder) as target, target.replacing(keep_rest=True) as draft:
        store.write_exports(result, draft)
        store.write_presentation(result, draft, progress)
    return result
