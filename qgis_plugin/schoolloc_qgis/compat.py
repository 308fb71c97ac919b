"""Names that moved between QGIS 3.22 and 4: the new one where it exists, and else the old."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    Qgis,
    QgsProcessing,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterField,
    QgsProcessingParameterNumber,
)

if hasattr(Qgis, "ProcessingSourceType"):
    POINTS = Qgis.ProcessingSourceType.VectorPoint
    LINES = Qgis.ProcessingSourceType.VectorLine
    POLYGONS = Qgis.ProcessingSourceType.VectorPolygon
    ANY_TABLE = Qgis.ProcessingSourceType.Vector
    INTEGER = Qgis.ProcessingNumberParameterType.Integer
    DOUBLE = Qgis.ProcessingNumberParameterType.Double
    ADVANCED = Qgis.ProcessingParameterFlag.Advanced
    ANY_FIELD = Qgis.ProcessingFieldParameterDataType.Any
else:
    POINTS = QgsProcessing.SourceType.TypeVectorPoint
    LINES = QgsProcessing.SourceType.TypeVectorLine
    POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
    ANY_TABLE = QgsProcessing.SourceType.TypeVector
    INTEGER = QgsProcessingParameterNumber.Type.Integer
    DOUBLE = QgsProcessingParameterNumber.Type.Double
    ADVANCED = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    ANY_FIELD = QgsProcessingParameterField.DataType.Any

if hasattr(Qgis, "ProcessingFeatureSourceFlag"):
    SKIP_GEOMETRY_CHECKS = Qgis.ProcessingFeatureSourceFlag.SkipGeometryValidityChecks
else:
    from qgis.core import QgsProcessingFeatureSource

    SKIP_GEOMETRY_CHECKS = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks


def open_algorithm(name: str, parameters: dict[str, Any]) -> Any:
    """Show an algorithm's dialog, and give it so that the caller can keep it alive."""
    import processing

    if not hasattr(processing, "createAlgorithmDialog"):
        return processing.execAlgorithmDialog(name, parameters)
    dialog = processing.createAlgorithmDialog(name, parameters)
    dialog.show()
    return dialog
