"""`b_mode`: whether there is more B power than noise explains. Lensing makes none."""

from massmap.findings import Finding, Level

NAME = "b_mode"
FAILED = 0.01
"""The lowest p-value that 99 simulations can give."""
_SUSPECT = 0.05


def check_b_mode(p_value: float | None, bin_name: str = "") -> Finding:
    """Judge the null test of the whole survey, or of one redshift bin.

    One of many bins is often on the high side by chance, so a bin is judged more mildly.
    """
    if p_value is None:
        message = "The B mode was not tested. Run again without --no-null-test."
        return Finding(NAME, Level.NOT_RUN, message)
    subject = f"The B mode of {bin_name}" if bin_name else "The B mode"
    if p_value <= FAILED:
        return Finding(
            NAME,
            Level.CAUTION if bin_name else Level.FAIL,
            f"{subject} is stronger than noise explains (p = {p_value:.2f}), and lensing makes "
            "none. A wrong relative sign of e1 and e2 does that: check --convention. Else cut bad "
            "shapes with --where, and check the variance and the PSF correction.",
        )
    if p_value <= _SUSPECT and not bin_name:
        message = f"{subject} is on the high side (p = {p_value:.2f}). Look at the B map."
        return Finding(NAME, Level.CAUTION, message)
    return Finding(NAME, Level.PASS, f"{subject} is consistent with noise (p = {p_value:.2f}).")
