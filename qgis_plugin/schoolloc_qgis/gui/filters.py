"""Between a study's filters and QGIS's expressions."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsExpression,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsProcessingException,
    QgsVectorLayer,
)

from ..layer_files import ROW_FIELD
from ..words import tr
from .study import Study


def as_expression(conditions: dict[str, Any] | str | None) -> str:
    """A filter, or a column of yes and no, as an expression that picks the same rows."""
    if isinstance(conditions, str):
        yes = "('yes', 'y', 'true', 't', '1', 'si', 'sí', 's', 'x')"
        return conditions and f"lower({QgsExpression.quotedColumnRef(conditions)}) IN {yes}"
    tests = []
    for name, wanted in (conditions or {}).items():
        column = QgsExpression.quotedColumnRef(name)
        if not isinstance(wanted, dict):
            tests.append(one_of(name, wanted if isinstance(wanted, list) else [wanted]))
            continue
        tests += [
            f"{column} {sign} {wanted[end]:.12g}"
            for end, sign in (("min", ">="), ("max", "<="))
            if end in wanted
        ]
        if wanted.get("other_than"):
            tests.append(f"NOT coalesce({one_of(name, wanted['other_than'])}, false)")
    return " AND ".join(tests)


def one_of(field: str, values: list[Any]) -> str:
    """The expression for the features that have one of some values."""
    listed = ", ".join(map(QgsExpression.quotedValue, values))
    return f"{QgsExpression.quotedColumnRef(field)} IN ({listed})"


def matching(layer: QgsVectorLayer, text: str) -> list[Any]:
    """The features that an expression picks."""
    expression = QgsExpression(text)
    context = QgsExpressionContext(QgsExpressionContextUtils.globalProjectLayerScopes(layer))
    found = []
    for feature in layer.getFeatures():
        context.setFeature(feature)
        if expression.evaluate(context):
            found.append(feature)
        if expression.hasParserError() or expression.hasEvalError():
            reason = expression.parserErrorString() or expression.evalErrorString()
            raise QgsProcessingException(
                tr(
                    "The expression {text} cannot be used ({reason}). Correct it.",
                    text=text,
                    reason=reason.strip(),
                )
            )
    return found


def key_field(layer: QgsVectorLayer, named: str | None) -> str:
    """The field of ids, or if none is named the first that tells all features apart."""
    if named and layer.fields().lookupField(named) >= 0:
        return named
    for index, name in enumerate(layer.fields().names()):
        is_own = name not in ("fid", ROW_FIELD)
        if is_own and len(layer.uniqueValues(index)) == layer.featureCount():
            return name
    raise QgsProcessingException(tr("To pick schools, first choose the field with their ids."))


def as_filter(layer: QgsVectorLayer, text: str, id_field: str | None) -> dict[str, Any]:
    """A filter that lists the ids of the features that an expression picks.

    Args:
        layer: The features.
        text: The expression.
        id_field: The field of their ids, if one is named.
    """
    id_field = key_field(layer, id_field)
    return {id_field: sorted({as_text(feature[id_field]) for feature in matching(layer, text)})}


def selected_ids(study: Study, role: str) -> tuple[str, list[str]]:
    """The field of a role's ids, and those of the features that are selected on the map."""
    layers = filter(None, (study.layer(role), study.table(role)))
    layer = next((each for each in layers if each.selectedFeatureCount()), None)
    if layer is None and role == "zones":
        raise QgsProcessingException(tr("First select some zones in their layer."))
    if layer is None:
        raise QgsProcessingException(tr("First select some schools in their layer."))
    id_field = key_field(layer, study.get((role, "id")))
    return id_field, [as_text(feature[id_field]) for feature in layer.selectedFeatures()]


def as_text(value: Any) -> str:
    """A cell as the engine reads an id."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()
