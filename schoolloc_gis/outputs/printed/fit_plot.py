"""Observed against predicted, after a calibration."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from schoolloc_gis.arrays import Floats
from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.printed.figures import drawing, save_figure


def write_fit_plot(panels: dict[str, tuple[Floats, Floats]], say: Language, stem: Path) -> None:
    """Draw one panel for each title, from observed and predicted students.

    Args:
        panels: By title: the observed students, and the predicted ones.
        say: The reader's language.
        stem: The path of the PNG and the PDF, without a suffix.
    """
    with drawing():
        figure = Figure(figsize=(4.4 * len(panels), 4.4), layout="constrained")
        for axes, (title, (observed, predicted)) in zip(
            figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
        ):
            top = 1.05 * max(observed.max(), predicted.max())
            crowd = np.sqrt(len(observed))
            axes.axline((0, 0), slope=1, color=symbols.TODAY, linewidth=1, zorder=0)
            axes.scatter(
                observed,
                predicted,
                np.clip(200 / crowd, 3, 30),
                symbols.PLANNED,
                alpha=np.clip(25 / crowd, 0.1, 0.8),
                linewidths=0,
                rasterized=crowd > 70,
            )
            axes.set(
                xlim=(0, top),
                ylim=(0, top),
                xlabel=say("Observed students"),
                ylabel=say("Predicted students"),
                aspect="equal",
            )
            axes.set_title(title, loc="left", weight="bold")
            axes.spines[["top", "right"]].set_visible(False)
        save_figure(figure, stem)()
