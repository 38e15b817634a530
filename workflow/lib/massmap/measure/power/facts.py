"""Band powers, in words."""

import math

import numpy as np

from massmap.core.messages import Message
from massmap.measure.power.result import BandPowers
from massmap.support.words import p_value_in_words


def power_facts(power: BandPowers) -> dict[str, object]:
    """Lines for people on band powers, by their labels."""
    ee = power.ee.ravel()
    snr = math.sqrt(max(float(ee @ np.linalg.solve(power.covariance, ee)) - ee.size, 0))
    facts: dict[str, object] = {
        "bands": f"{power.ell.size} from ℓ = {power.edges[0]:.0f} to {power.edges[-1]:.0f}",
        "E power": f"signal-to-noise {snr:.1f}",
        "B power": f"{p_value_in_words(power.b_p_value)} that it is zero",
    }
    if power.S8 is not None:
        facts["S8"] = (
            f"{power.S8:.3f} ± {power.S8_error:.3f}, with the rest of {power.cosmology} held"
            + ", blinded" * power.blinded
        )
        if power.p_value is not None:
            facts["fit"] = power.fit_in_words
    elif not power.nz:
        facts["S8"] = Message("not fitted: that needs {--nz}, {--redshift} or {--source-redshift}")
    return facts
