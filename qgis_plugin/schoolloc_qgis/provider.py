"""The Processing provider."""

from pathlib import Path

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithms import evidence, forecasting, planning, preparing
from .words import tr

_ALGORITHMS = (
    preparing.SetUpEngine,
    preparing.LoadSample,
    preparing.CheckInputs,
    preparing.TravelMatrix,
    planning.CoveringStart,
    planning.EvaluatePlan,
    planning.Optimise,
    planning.RunStudyFile,
    evidence.Calibrate,
    evidence.TradeOff,
    evidence.Backtest,
    forecasting.Forecast,
)


def icon() -> QIcon:
    """The plugin's icon."""
    return QIcon(str(Path(__file__).with_name("icon.svg")))


class Provider(QgsProcessingProvider):
    """Lists the algorithms in the Processing toolbox."""

    def id(self) -> str:
        """The prefix of every algorithm's id."""
        return "schoolloc"

    def name(self) -> str:
        """The name in the toolbox."""
        return tr("School Location")

    def icon(self) -> QIcon:
        """The icon in the toolbox."""
        return icon()

    def loadAlgorithms(self) -> None:
        """Add the algorithms."""
        for algorithm in _ALGORITHMS:
            self.addAlgorithm(algorithm())
