"""The step that tests the B mode."""

from massmap.analysis.null_test import NullTest, b_mode_test
from massmap.errors import warn
from massmap.survey.prepare import prepared
from massmap.survey.request import Request
from massmap.survey.survey import Survey

_MOST_PIXELS = 2**20


def check_survey(request: Request, survey: Survey) -> NullTest | None:
    """Test for a B mode, and warn of one. None if the request or the map's size rules it out."""
    if not (
        survey.shear.mask.size <= _MOST_PIXELS if request.null_test is None else request.null_test
    ):
        return None
    test = b_mode_test(*prepared(request, survey.shear), seed=request.seed)
    if test.p_value <= 0.01:
        warn(
            "The B mode is stronger than noise explains. Check the signs, the variance and the "
            "shapes."
        )
    return test
