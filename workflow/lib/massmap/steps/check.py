"""The step that tests the B mode."""

from massmap.errors import warn
from massmap.measure.null_test import NullTest, b_power, judged
from massmap.reading.survey import Survey
from massmap.steps.prepare import prepared
from massmap.steps.request import Request
from massmap.support.arrays import Array

_MOST_PIXELS = 2**20
FAILED = 0.01


def simulated_power(request: Request, survey: Survey) -> Array | None:
    """None if the request or the map's size rules the test out."""
    if not (
        survey.shear.mask.size <= _MOST_PIXELS if request.null_test is None else request.null_test
    ):
        return None
    return b_power(*prepared(request, survey), seed=request.seed)


def b_mode_verdict(power: Array, name: str = "") -> NullTest:
    """Warns of a B mode, in the whole survey or in the redshift bin `name`."""
    if (test := judged(power)).p_value <= FAILED:
        warn(
            f"The B mode{name and f' of {name}'} is stronger than noise explains. Check the "
            "signs, the variance and the shapes."
        )
    return test


def check_survey(request: Request, survey: Survey) -> NullTest | None:
    power = simulated_power(request, survey)
    return None if power is None else b_mode_verdict(power, survey.record.choices.get("bin", ""))
