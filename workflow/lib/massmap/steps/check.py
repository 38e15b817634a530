"""The step that tests the B mode."""

from massmap.checks.b_mode import FAILED, check_b_mode
from massmap.errors import announce
from massmap.measure.null_test import b_power, judged
from massmap.reading.survey import Survey
from massmap.steps.prepare import prepared
from massmap.steps.request import Request
from massmap.support.arrays import Array

_MOST_PIXELS = 2**20
"""On a larger map the test takes far longer than the map itself, and must be asked for."""


def simulated_power(request: Request, survey: Survey) -> Array | None:
    """The B power of the data and of simulations; None if the test is not wanted."""
    wanted = request.null_test
    if wanted is None:
        wanted = survey.shear.mask.size <= _MOST_PIXELS
    return b_power(*prepared(request, survey), seed=request.seed) if wanted else None


def b_mode_p_value(request: Request, survey: Survey) -> float | None:
    """Test the B mode, if that is wanted, and warn if it fails."""
    power = simulated_power(request, survey)
    if power is None:
        return None
    p_value = judged(power).p_value
    if p_value <= FAILED:
        announce(check_b_mode(p_value, survey.record.choices.get("bin", "")))
    return p_value
