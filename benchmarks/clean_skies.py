"""Clean simulated surveys of every kind, and how often the checks find fault with them.

Each sky is drawn on pixels four times finer than the survey's, and is wider than its field.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from helpers.clean_skies import Sky, in_nine_files, property_finding, unrelated_pair
from scipy import stats
from timing import Row, in_parallel

import massmap
from massmap import Catalogue, ShearMap, Sphere
from massmap.checks import noise

SURVEYS = 200
_KINDS = ("binned", "catalogue", "binned", "tiles", "catalogue", "sphere")
_MOST_GALAXIES = 1_200_000


def clean_survey(seed: int) -> tuple[Catalogue | ShearMap, dict[str, Any]]:
    """One survey of the mixture, with the options that it is analysed with."""
    rng, kind = np.random.default_rng([seed, 27]), _KINDS[seed % len(_KINDS)]
    density = math.exp(rng.uniform(math.log(2), math.log(30)))
    pixel = math.exp(rng.uniform(math.log(0.3), math.log(14)))
    side = int(rng.choice([48, 64, 96, 128] if pixel > 5 else [64, 96, 128, 160]))
    options: dict[str, Any] = {"source_redshift": 1, "threads": 1}
    if kind == "tiles":
        pixel, side = rng.uniform(0.8, 3), 128
        options["tile"] = 80 * pixel / 60
    if kind == "sphere":
        options["nside"] = 256
        pixel, side = Sphere(256).pixel_size, 48
    sky = Sky(side, pixel, density, seed, uneven=seed % 5 > 0, lognormal=seed % 4 == 1)
    if kind == "binned":
        return sky.binned(), options
    while sky.density * (sky.side * pixel) ** 2 > _MOST_GALAXIES and sky.density > 2:
        sky = replace(sky, density=max(sky.density * 0.8, 2))
    if kind == "catalogue":
        sky = replace(sky, side=min(side, 4 * round(math.sqrt(_MOST_GALAXIES / 2) / pixel / 4)))
    return sky.catalogue(), options | ({} if kind == "sphere" else {"pixel": pixel})


def _checked(seed: int) -> dict[str, Any]:
    """Each check's level on a clean survey, and the B mode's p-value as its message gives it."""
    data, options = clean_survey(seed)
    findings = {
        each.name: each for each in massmap.check(data, massmap.Request(seed=seed, **options))
    }
    p_value = float(findings["b_mode"].message.split("(p ")[1][2:].split(")")[0])
    return {name: str(finding.level) for name, finding in findings.items()} | {"p": p_value}


def clean_surveys() -> Iterator[Row]:
    surveys = in_parallel(_checked, range(SURVEYS))
    p_values = np.array([survey["p"] for survey in surveys])
    shares = " / ".join(f"{np.mean(p_values <= limit):.1%}" for limit in (0.01, 0.05, 0.5))
    uniform = f"Kolmogorov–Smirnov p = {stats.kstest(p_values, 'uniform').pvalue:.2f}"
    yield f"B-mode p ≤ 0.01 / 0.05 / 0.5, in {SURVEYS} clean surveys", shares, uniform
    for level in ("fail", "caution"):
        names = [[name for name, each in survey.items() if each == level] for survey in surveys]
        counts = Counter(name for survey in names for name in survey)
        listed = ", ".join(f"{name} {count}" for name, count in counts.items())
        yield f"… with any {level}", f"{np.mean(list(map(bool, names))):.1%}", listed


def _property_on_a_wide_field(seed: int) -> massmap.Finding:
    return property_finding(seed, sky=Sky(64, 10, 2, seed, lognormal=seed % 2 == 1))


def properties() -> Iterator[Row]:
    for name, draw, count in (
        ("16", property_finding, SURVEYS),
        ("90", _property_on_a_wide_field, 60),
    ):
        found = [finding.needs_attention for finding in in_parallel(draw, range(count))]
        yield (
            f"False positives with ten smooth properties, on {name} deg²",
            f"{sum(found)} of {count}",
            "1% is stated",
        )
    sloped = in_parallel(partial(property_finding, slope=0.06), range(40))
    found = [each.needs_attention and "follows seeing" in each.message for each in sloped]
    yield (
        "… a slope of 0.06 an arcsec on the seeing is named",
        f"{sum(found)} of 40",
        "beside those ten",
    )
    covered = np.mean(np.abs(in_parallel(unrelated_pair, range(SURVEYS))) <= 1, axis=0)
    for name, (e, b) in zip(("finest", "coarsest"), covered, strict=True):
        yield (
            f"The 68% error of `correlate` covers, at the {name} scale",
            f"E {e:.1%}, B {b:.1%}",
            f"{SURVEYS} pairs",
        )


def _faulty_file(seed: int) -> list[bool]:
    """Whether each fault is named: in one file of nine, and with those files as one."""
    return [
        words in in_nine_files(seed, fault, merged).message
        for merged, words in ((False, f"In file{seed % 9},"), (True, "In the region"))
        for fault in ("e2", "swapped")
    ]


def _noise_levels(seed: int) -> list[bool]:
    shear = Sky(
        96, (1, 7)[seed % 2], (2, 30)[seed // 2 % 2], seed, lognormal=seed % 3 == 1
    ).binned()
    return [
        noise.judge_level(
            ShearMap(shear.gamma, factor * shear.variance, shear.geometry)
        ).needs_attention
        for factor in (1, 1.5, 1 / 1.5)
    ]


def faults() -> Iterator[Row]:
    right, high, low = np.sum(in_parallel(_noise_levels, range(SURVEYS)), axis=0)
    yield (
        f"`noise` names a variance 1.5 times too high / too low, of {SURVEYS}",
        f"{high} / {low}",
        f"{right} false positives",
    )
    named = np.sum(in_parallel(_faulty_file, range(36)), axis=0)
    yield (
        "`regions` names one file of nine with e2 reversed / swapped components, of 36",
        f"{named[0]} / {named[1]}",
        f"{named[2]} / {named[3]} as a region of one file",
    )
