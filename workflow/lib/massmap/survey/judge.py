"""The step that adds up the tiles' results, lists the clusters and runs the last checks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from massmap.checks import noise
from massmap.checks.evidence import BModes, Guidance, Residuals, Signal
from massmap.checks.table import run_checks
from massmap.core.errors import MassmapError, quietly
from massmap.core.findings import Finding, Level
from massmap.core.messages import Message
from massmap.measure.growth import Growth, measure_growth
from massmap.measure.null_test import simulated_b_test
from massmap.measure.power.b_bands import NullTest
from massmap.measure.power.estimate import b_band_test, estimated
from massmap.measure.power.result import BandPowers
from massmap.measure.power.sums import PowerSums
from massmap.support.arrays import Array
from massmap.survey import jobs
from massmap.survey.cluster_list import cluster_list, write_stack
from massmap.survey.plan import Plan
from massmap.survey.prepare import source_distributions
from massmap.survey.request import Request
from massmap.survey.runs import Run
from massmap.survey.tiles import (
    SMALLEST_FAIR_AREA,
    JobResult,
    bands_of,
    bands_test_b_modes,
    job_cautions,
    summed_by_bin,
    summed_overlap,
    tile_results,
    why_no_bands,
)

_ONE_POINTING = 5
"""The widest field that one cluster can rule, in deg²."""
_RULING_SNR = 10
"""Chance seldom puts so strong a cluster in so small a field."""
_BINS_APART = Finding(
    "bins",
    Level.CAUTION,
    Message(
        "The bins are mapped apart, since their n(z) is not known. Give {--nz} to map them "
        "together."
    ),
)


@dataclass(frozen=True)
class Outcome:
    """What an analysis measured, beside its maps. `findings` include those made on reading."""

    findings: list[Finding]
    clusters: pd.DataFrame
    p_values: dict[int, float]
    chi_squared: float
    power: BandPowers | None
    growth: Growth | None
    overlap: Array | None
    guidance: Guidance


def why_not_representative(request: Request, plan: Plan, clusters: pd.DataFrame) -> str:
    """Why the field does not stand for the sky; empty if it does."""
    if plan.outline.area < SMALLEST_FAIR_AREA:
        return f"It needs {SMALLEST_FAIR_AREA} deg², and the field has {plan.outline.area:.2g}."
    pointed = request.at or request.lens_redshift or (clusters.snr >= _RULING_SNR).any()
    if pointed and plan.outline.largest_field < _ONE_POINTING:
        return "The field seems chosen for its cluster, so it is no fair sample of the sky."
    return ""


def _band_powers(request: Request, plan: Plan, sums: PowerSums, nz: list[Array]) -> BandPowers:
    bands = bands_of(request, plan)
    assert bands is not None
    with quietly():  # the check says more than a warning that no σ8 fits
        power = estimated(sums, bands, plan.reach.pixel, nz, request.chosen_cosmology)
    return replace(power, simulated=plan.record.simulated, blinded=plan.record.blinded)


def b_test_of(
    request: Request, plan: Plan, results: list[JobResult], number: int
) -> NullTest | None:
    """The one B-mode test of the whole survey, or of one bin; None if it is not wanted."""
    bands = bands_of(request, plan)
    if bands and request.null_test is not False and bands_test_b_modes(request, plan):
        sums = summed_by_bin(result.power for result in results).get(number)
        return sums and b_band_test(sums, bands, plan.reach.pixel)
    rows = summed_by_bin(result.b_power for result in results)
    return simulated_b_test(rows[number]) if number in rows else results[0].b_tests.get(number)


def _growth(request: Request, plan: Plan, results: list[JobResult]) -> Growth | None:
    signals, nz = summed_by_bin(result.growth for result in results), plan.survey.nz
    if not (nz and len(signals) == len(plan.bins) > 1):
        return None
    return measure_growth(np.array(list(signals.values())).T, nz[1:], request.chosen_cosmology)


def stack_clusters(run: Run) -> None:
    """Stack the known clusters."""
    if not run.request.stack:
        raise MassmapError(Message("The survey has no stack. Give it {--known} and {--stack}."))
    found = [result.clusters for result in tile_results(run)]
    clusters, _ = cluster_list(run.request, run.plan, found)  # the last step gives the findings
    write_stack(clusters, *run.outputs(jobs.STACK()))


def judge(run: Run, b_tests: Sequence[NullTest | None] = ()) -> Outcome:
    """Gather an analysis's jobs, and run the checks that need them.

    `b_tests` are those of the whole and of each bin, if they have been made.
    """
    request, plan = run.request, run.plan
    plan.share_theory(request.chosen_cosmology)
    survey = plan.survey
    on_reading = survey.record.settled.findings
    if request.noise_spectrum:  # which reading does not know of, and takes for a wrong variance
        on_reading = [each for each in on_reading if each.name != noise.NAME]
    results, findings = tile_results(run), job_cautions(run, jobs.mapping(run))
    if request.together and survey.bins and not survey.nz:
        findings.append(_BINS_APART)
    clusters = pd.DataFrame({"snr": []})
    if survey.shear.geometry.is_on_the_sky:
        clusters, of_fits = cluster_list(request, plan, [result.clusters for result in results])
        findings += of_fits
    atypical = why_not_representative(request, plan, clusters)
    nz = [] if atypical else source_distributions(request, survey)[:1]
    sums = summed_by_bin(result.power for result in results).get(0)
    power, names = sums and _band_powers(request, plan, sums, nz), ["", *plan.bins]
    b_tests = b_tests or [b_test_of(request, plan, results, n) for n in range(len(names))]
    tests = {number: test for number, test in enumerate(b_tests) if test}
    if power and 0 in tests:
        power = replace(power, b_test=tests[0])
    terms = sum(result.terms for result in results)
    chi_squared = sum(result.chi_squared for result in results) / terms
    growth = _growth(request, plan, results)

    named_tests = {names[number]: test for number, test in tests.items()}
    findings += run_checks(BModes(named_tests, len(plan.bins)))
    of_noise = [each for each in on_reading if each.name == noise.NAME]
    if all(each.level == Level.NOT_RUN for each in of_noise):
        findings += run_checks(Residuals(chi_squared, terms))
    is_stated = survey.shear.self_pairs is None
    wrong_noise = is_stated and any(each.needs_attention for each in of_noise)
    no_bands = why_no_bands(request, plan)
    findings += run_checks(
        Signal(plan.outline.area, power, growth, no_bands, atypical, wrong_noise)
    )
    of_tracers = [result.tracers for result in results if result.tracers]
    guidance = Guidance(of_tracers, 2 * sum(test.pixels for test in of_tracers) / terms)
    if request.tracers:
        findings += run_checks(guidance)
    return Outcome(
        findings=list(dict.fromkeys([*on_reading, *findings])),
        clusters=clusters,
        p_values={number: test.p_value for number, test in tests.items()},
        chi_squared=chi_squared,
        power=power,
        growth=growth,
        overlap=summed_overlap(results),
        guidance=guidance,
    )
