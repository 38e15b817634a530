"""`properties`: shapes or mass that follow a property of the survey, such as its seeing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from massmap.checks.evidence import Shapes
from massmap.checks.null_tests import null_test
from massmap.checks.templates import TemplateFit
from massmap.core.findings import Finding, Level, Series
from massmap.core.maps import ShearMap
from massmap.core.messages import Message, joined
from massmap.measure.correlation import centred, pearson
from massmap.reading.trends import Line, PropertySums, profile
from massmap.support.arrays import Array, ratio
from massmap.support.colours import DATA_COLOUR, MODEL_COLOUR
from massmap.support.conventions import CONVENTIONS
from massmap.support.words import as_plain_text, counted, percent

NAME = "properties"
_FALSE_POSITIVES = 0.01
"""The chance that a clean survey gets this caution, over all the tests together."""
_SMOOTHING = 1.5
"""In cells, of the E and B maps."""
_FEWEST_CELLS = 30
"""With fewer, a correlation is not Gaussian."""
_NAMED = 3
LEAST_COVERED = 0.5
"""A test that sees less of the survey than this does not vouch for it."""


@dataclass(frozen=True)
class _Test:
    """A slope of the `component` 1 or 2 or, with no component, a correlation."""

    sums: PropertySums
    sample: int
    what: str
    value: float
    error: float
    component: int = 0

    @property
    def significance(self) -> float:
        return abs(self.value) / self.error


def _on_cells(
    sums: PropertySums, sample: int, convention: str
) -> tuple[ShearMap, Array, list[Array]]:
    """A sample's shear, the property less its mean, and a unit of each component, on the cells."""
    geometry = sums.geometry
    weight, x, e1, e2, noise, squares = sums.cells[sample].T.reshape(6, *geometry.map_shape)
    seen = weight > 0
    rotation = np.zeros(weight.shape, complex)
    rotation[seen], mirrored = geometry.axes(np.flatnonzero(seen))
    first, second = CONVENTIONS[convention]
    units = [first * rotation, (-1j if mirrored else 1j) * second * rotation]
    variance = np.where(seen, noise.sum() / squares.sum() * ratio(squares, weight**2), np.inf)
    shear = ShearMap(ratio(units[0] * e1 + units[1] * e2, weight), variance, geometry)
    return shear, seen * (ratio(x, weight) - x.sum() / weight.sum()), units


def _slope_within_cells(line: Line, cells: Array, component: int, fit: TemplateFit) -> Array:
    """The slope from the galaxies' differences from their own cell, and its variance."""
    weight, x, shape = cells[:, [0, 1, 1 + component]].T
    spread, covariance, noise = line.moments()
    mean = ratio(x, weight) - x.sum() / weight.sum()
    within = spread - np.sum(weight * mean**2)
    if within < 1e-3 * spread:
        return np.array([0, math.inf])
    # The sky's power on the scale of a cell bounds what it has within one.
    geometry = fit.geometry
    finest = np.abs(geometry.rings - geometry.last_ring) < 1
    sky = fit.power[finest].mean() * np.average(fit.weight, weights=fit.weight)
    variance = noise / spread / within * (1 + sky)
    return np.array([(covariance - mean @ shape) / within, variance])


def _correlations(
    fit: TemplateFit, values: Array, units: list[Array]
) -> Iterator[tuple[str, float, float]]:
    """Pearson's r of a property's map with the smoothed E and B maps, and its error."""
    geometry, mask = fit.geometry, fit.shear.mask
    smoothing = geometry.gaussian(_SMOOTHING)
    weight = mask * np.minimum(fit.weight / np.median(fit.weight[mask]), 1)
    # A uniform shear is for `mean_shape` to judge.
    means = (np.vdot(unit, fit.weight * fit.shear.gamma).real / fit.weight.sum() for unit in units)
    gamma = fit.shear.gamma - sum(mean * unit for mean, unit in zip(means, units, strict=True))
    weighted = geometry.embed((weight * gamma).astype(geometry.complex))
    modes = geometry.shear_adjoint(weighted) * smoothing
    values = centred(values / np.abs(values).max(), mask)
    # r is linear in the shear, so its error is that of a template.
    as_kappa = geometry.to_modes(geometry.embed(values.astype(geometry.real))) * smoothing
    template = weight * geometry.crop(geometry.shear(as_kappa))
    for name, field, phase in (("E", geometry.e_map(modes), 1), ("B", geometry.b_map(modes), 1j)):
        kappa = centred(geometry.crop(field), mask)
        error = fit.measured(fit.blind_to(units, phase * template))[1]
        error = error / np.linalg.norm(values) / np.linalg.norm(kappa)
        yield name, pearson(kappa, values, mask), float(error)


def _tests(sums: PropertySums, sample: int, shapes: Shapes) -> Iterator[_Test]:
    lines = sums.lines[sample]
    spread = lines[0].moments()[0]
    if not spread:
        return
    shear, values, units = _on_cells(sums, sample, shapes.convention)
    fit = TemplateFit(shear, shapes.samples[sample].redshift)
    is_mapped = np.sum(sums.cells[sample, :, 0] * values.ravel() ** 2) > 1e-6 * spread
    for component, (line, unit) in enumerate(zip(lines, units, strict=True), 1):
        slope, error = fit.amplitude(values * unit, units) if is_mapped else (0, math.inf)
        within = _slope_within_cells(line, sums.cells[sample], component, fit)
        weights = np.array([error**-2, 1 / within[1]])
        if weights.any():
            slope = float(np.average([slope, within[0]], weights=weights))
            what = f"the slope of e{component}"
            yield _Test(sums, sample, what, slope, weights.sum() ** -0.5, component)
    if is_mapped and shear.mask.sum() >= _FEWEST_CELLS:
        for name, r, error in _correlations(fit, values, units):
            yield _Test(sums, sample, f"the {name} map's correlation", r, error)


def _series(tests: list[_Test]) -> Series:
    """The profile of the most significant slope. Its key "on NAME" gives the component."""
    slopes = [test for test in tests if test.component]
    if not slopes:
        return {}
    test = slopes[0]
    line = test.sums.lines[test.sample][test.component - 1]
    return profile([line]) | {"slope": [test.value], f"on {test.sums.name}": [test.component]}


def _coverage(shares: dict[str, float]) -> str:
    """The share of the survey that each test saw, in words."""
    partial = [f"{name} {percent(share)}" for name, share in shares.items() if share < 0.995]
    if not partial:
        return "The tests cover the whole survey."
    others = "; the others all of it" if len(partial) < len(shares) else ""
    return f"The share of the survey that was tested: {', '.join(partial)}{others}."


def judge(shapes: Shapes) -> Finding:
    """Test each shape component and the E and B maps against each property, in each sample."""
    if not shapes.properties:
        message: str = Message(
            "No properties were named. Give columns or sky maps with {--properties}."
        )
        return Finding(NAME, Level.NOT_RUN, message)
    tests = [
        test
        for sums in shapes.properties
        for sample in range(len(shapes.samples))
        for test in _tests(sums, sample, shapes)
    ]
    tested = {test.sums.name for test in tests}
    constant = [sums.name for sums in shapes.properties if sums.name not in tested]
    left_out = f"These are blank, or never change: {', '.join(constant)}." if constant else ""
    if not tests:
        return Finding(NAME, Level.NOT_RUN, left_out)
    tests.sort(key=lambda test: -test.significance)
    limit = -ndtri(_FALSE_POSITIVES / 2 / len(tests))

    def described(test: _Test) -> str:
        return (
            f"{test.sums.name}: in {shapes.samples[test.sample].name}, {test.what} is "
            f"{test.value:.3g} ± {test.error:.2g} ({test.significance:.1f}σ)"
        )

    series = dict(_series(tests))
    for test in sorted(tests, key=lambda each: (each.sums.name, each.sample, each.what)):
        sample = shapes.samples[test.sample].name
        series |= null_test(sample, test.what, test.value, test.error, test.sums.name)
    allowed = f"Chance allows {limit:.1f}σ in {counted(len(tests), 'test')}."
    shares = {s.name: s.counts[0] / s.counts[1] for s in shapes.properties if s.name in tested}
    left_out = joined([_coverage(shares), left_out])
    found = {test.sums.name: test for test in reversed(tests) if test.significance > limit}
    if not found:
        message = f"No property leaves a trace. The nearest is {described(tests[0])}. {allowed}"
        level = Level.PASS
        if min(shares.values()) < LEAST_COVERED:
            level = Level.CAUTION
            message = f"Most of the survey is untested. Where it is tested: {message}"
            left_out = f"{left_out.strip()} Check each map's footprint and its frame."
        return Finding(NAME, level, joined([message, left_out]), series)
    worst = sorted(found.values(), key=lambda test: -test.significance)
    more = f", and {len(worst) - _NAMED} more" if len(worst) > _NAMED else ""
    message = Message(
        "The shear follows {names}{more}. {allowed} Subtract the trend with columns for {--c1} "
        "and {--c2}, or cut the worst values with {--where}.",
        names="; and ".join(map(described, worst[:_NAMED])),
        more=more,
        allowed=allowed,
    )
    return Finding(NAME, Level.CAUTION, joined([message, left_out]), series)


def plot_trend(axes: Any, series: Series, xlabel: str, ylabel: str) -> None:
    """The mean shape in bins of a quantity, with the fitted slope."""
    x, shape = np.array(series["x"]), np.array(series["shape"])
    line = shape.mean() + series["slope"][0] * (x - x.mean())
    axes.plot(x, line, color=MODEL_COLOUR, label="Fitted slope")
    label = "Measured, with shape noise"
    axes.errorbar(x, shape, series["error"], fmt="o", ms=3, color=DATA_COLOUR, label=label)
    axes.set_xlabel(as_plain_text(xlabel))
    axes.set_ylabel(ylabel)
    axes.legend()


def plot(axes: Any, series: Series) -> None:
    """The most significant slope."""
    key = next(key for key in series if key.startswith("on "))
    plot_trend(axes, series, key.removeprefix("on "), f"Mean $e_{series[key][0]:.0f}$")
