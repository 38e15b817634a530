"""Maps guided by galaxies: their error on MICE, and COSMOS with zCOSMOS."""

import numpy as np
import pandas as pd

from massmap.io.products import is_simulated, read_map
from massmap.report.maps import PAGE_WIDTH, figure
from massmap.report.page import draw_panels, size_of_panels
from pipeline import STAND_IN
from pipeline.figures import Inputs, Outputs
from pipeline.figures.scoreboard import draw_errors


def mice(inputs: Inputs, outputs: Outputs) -> None:
    rows = pd.read_csv(inputs["mice"])
    with figure(outputs, (PAGE_WIDTH, 3.3), STAND_IN * (rows.data[0] == "simulated")) as canvas:
        draw_errors(canvas, rows)


def cosmos(inputs: Inputs, outputs: Outputs) -> None:
    alone, guided, galaxies = (read_map(inputs[name]) for name in ("alone", "guided", "galaxies"))
    label = STAND_IN * is_simulated(inputs["alone"])
    with figure(outputs, size_of_panels(alone), label) as canvas:
        draw_panels(canvas, alone, guided, np.where(galaxies.mask, galaxies.e, np.nan))
