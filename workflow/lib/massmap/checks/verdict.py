"""Whether a result can be trusted, in plain words."""

import math
from collections.abc import Mapping
from typing import Any

from massmap.reading.signs import Evidence
from massmap.report.page import Verdict
from massmap.steps.check import FAILED

_SUSPECT, _WRONG_VARIANCE, _ODD_VARIANCE = 0.05, 2.0, 1.25
_RETOLD = "The data contradict the convention", "The B mode is stronger"


def verdict(
    settled: Mapping[str, Any],
    cautions: list[str],
    p_value: float | None,
    chi_squared: float,
    terms: float,
) -> Verdict:
    """`chi_squared` is the mean over its `terms`. Every reason says what to do."""
    faults, doubts = [], [caution for caution in cautions if not caution.startswith(_RETOLD)]
    allowed = Evidence(**settled["evidence"]).allowed if "evidence" in settled else []
    if allowed and settled["convention"] not in allowed:
        faults.append(
            f"The signs are wrong: the data contradict the convention {settled['convention']}. "
            f"Run again with --convention {' or '.join(allowed)}."
        )
    if p_value is None:
        doubts.append("The B mode was not tested. Run again without --no-null-test.")
    elif p_value <= FAILED:
        faults.append(
            f"The B mode is stronger than noise explains (p = {p_value:.2f}), and lensing makes "
            "none. A wrong relative sign of e1 and e2 does that: check --convention. Else cut bad "
            "shapes with --where, and check the PSF correction."
        )
    elif p_value <= _SUSPECT:
        doubts.append(
            f"The B mode is on the high side (p = {p_value:.2f}). Look at the B map for patterns."
        )
    # A map with no prior fits half of the noise.
    off, chance = (
        max(chi_squared, 0.6 / max(chi_squared, 1e-9) if chi_squared < 0.45 else 0),
        4 * math.sqrt(2 / terms),
    )
    if off > _ODD_VARIANCE + chance:
        (faults if off > _WRONG_VARIANCE + chance else doubts).append(
            f"The map leaves {chi_squared:.2f} times the stated noise variance. Check the "
            "variance, the weights and --shape-noise."
        )
    if faults:
        return Verdict("no", "Do not trust this map.", faults + doubts)
    if doubts:
        return Verdict("partly", "Trust it, with these cautions.", doubts)
    return Verdict("yes", "Trust it.", ["The signs, the B mode and the noise pass their tests."])
