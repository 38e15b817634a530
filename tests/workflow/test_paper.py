"""The paper's claims, as `make` measures them on the published data."""

import json

import pandas as pd
import pytest
from runs import ROOT

pytestmark = pytest.mark.paper
FALSE = {"MCALens beats Wiener at every scale", "MCALens still beats Wiener on large scales"}
"""Both hold only against a Wiener filter that has not converged."""


def test_thirteen_of_the_fifteen_claims_hold():
    origin = ROOT / "results/data/origin.json"
    if not origin.exists() or json.loads(origin.read_text())["origin"] != "published":
        pytest.skip("needs the results of `make` on the published data")
    claims = pd.read_csv(ROOT / "results/claims.csv").set_index("claim").holds
    assert len(claims) == 15
    assert set(claims.index[claims == "no"]) == FALSE
    assert (claims.drop(list(FALSE)) == "yes").all()
