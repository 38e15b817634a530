"""An analysis's band powers, and the check of their amplitude."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import pandas as pd

from massmap.checks.amplitude import NAME, check_amplitude
from massmap.checks.sky import can_model
from massmap.errors import MassmapError, announce, quietly
from massmap.findings import Finding, Level
from massmap.measure.power.bands import Bands
from massmap.measure.power.estimate import estimated
from massmap.measure.power.result import BandPowers
from massmap.measure.power.sums import PowerSums
from massmap.steps.extent import area_of, largest_field, reach_of
from massmap.steps.power import power_facts
from massmap.steps.prepare import source_distributions
from massmap.steps.request import Request
from massmap.tiling.plan import Plan

_SMALLEST_AREA = 0.5
"""In deg². A smaller field is nearly always pointed at something."""
_ONE_POINTING = 5
"""In deg²: the widest field that one cluster can rule."""
_RULING_SNR = 10
"""Chance seldom puts so strong a cluster in so small a field."""


def bands_of(request: Request, plan: Plan) -> Bands | None:
    """The bands that an analysis measures: those asked for, or the usual ones if it has room."""
    if request.bands:
        return Bands.within(reach_of(plan), request.band_edges)
    geometry = plan.survey.shear.geometry
    if request.noise_spectrum or not can_model(geometry) or area_of(plan) < _SMALLEST_AREA:
        return None
    try:
        return Bands.within(reach_of(plan))
    except MassmapError:
        return None


def is_fair_sample(request: Request, plan: Plan, clusters: pd.DataFrame) -> bool:
    """Whether the field stands for the sky, and does not seem chosen for its cluster."""
    if not can_model(plan.survey.shear.geometry):
        return False
    if request.at or request.lens_redshift or (clusters.snr >= _RULING_SNR).any():
        return largest_field(plan) >= _ONE_POINTING
    return area_of(plan) >= _SMALLEST_AREA


def analysed_power(
    request: Request, plan: Plan, parts: Sequence[PowerSums], is_fair: bool
) -> BandPowers | None:
    """Combine the tiles' sums, and check their amplitude if the field is a fair sample."""
    bands = bands_of(request, plan)
    if bands is None:
        return None
    area, nz = area_of(plan), source_distributions(request, plan.survey)[:1]
    with quietly():  # the check says more than a warning that no σ8 fits
        power = estimated(
            reduce(add, parts),
            bands,
            reach_of(plan).pixel,
            nz if is_fair else [],
            request.chosen_cosmology,
        )
    if is_fair:
        announce(check_amplitude(power, area))
    else:
        message = "The field seems chosen for its cluster, so it is no fair sample of the sky."
        announce(Finding(NAME, Level.NOT_RUN, message))
    return replace(power, simulated=plan.survey.record.simulated)


def analysed_power_facts(request: Request, plan: Plan, power: BandPowers) -> dict[str, object]:
    """Lines for people on them. Only a field that is no fair sample has its n(z) withheld."""
    facts = power_facts(power)
    if source_distributions(request, plan.survey) and not power.nz:
        facts["S8"] = "not fitted: the field seems chosen for its cluster"
    return facts
