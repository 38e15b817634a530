"""What the workflow needs beyond the solver package: settings, data sets, claims and figures."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
"""The checkout, wherever the workflow is run."""
STAND_IN = "Simulated stand-in, not the published data"
"""The label of every result that rests on a simulated data set."""
