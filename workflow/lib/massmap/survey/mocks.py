"""A suite as one survey sees it: in its redshift bins, on its footprint, and with its nuisances."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from massmap.core.errors import MassmapError, check_choice
from massmap.core.messages import Message
from massmap.cosmology.distances import slab_weights
from massmap.cosmology.model import Cosmology
from massmap.geometry.sphere import Sphere
from massmap.inference.parameters import is_matter_density
from massmap.io.simulations import Simulations, read_simulation
from massmap.reading.survey import Survey
from massmap.simulate.footprints import placements
from massmap.simulate.forward import Map
from massmap.simulate.projecting import plane_weights, power_from_planes, power_from_shells
from massmap.simulate.shells import cosmology_at, latin_hypercube, shifted
from massmap.support.arrays import Array
from massmap.support.ranges import for_each_bin, ranges_in
from massmap.survey.prepare import source_distributions
from massmap.survey.request import Request

_MOST_MOCKS = 100_000
"""Full skies give no more footprints than make this many mocks, which take days to map."""
_POWER_TOLERANCE = 0.05
"""Planes or shells must give a bin's lensing power to this share, which is 2% in S8."""
_SAME_SKY = 0.3
"""The last two source planes of one line of sight correlate by more than this."""


def _distributions(request: Request, survey: Survey) -> list[Array]:
    nz = source_distributions(request, survey)
    return nz[1:] or nz


def _redshifts(request: Request, suite: Simulations) -> Array:
    """The redshifts of the source planes, or the edges of the shells; empty if they are neither."""
    if request.simulation_redshifts:
        return np.array(request.simulation_redshifts)
    has_planes = len(suite.redshifts) > 1 and not suite.skies
    return np.array([z for z, _ in suite.redshifts if has_planes])


def _check_redshifts(redshifts: Array, maps: int) -> None:
    is_rising = np.all(np.diff(redshifts) > 0) and (redshifts[0] > 0 or redshifts.size > maps)
    if maps < 2 or redshifts.size not in (maps, maps + 1) or not is_rising:
        raise MassmapError(
            Message(
                "{--simulation-redshifts} has {count} values, and each mock has {maps} maps. Give "
                "a rising redshift for each source plane, or one more for the edges of shells. Put "
                "{{bin}} in {--simulation-dataset} where a map's number stands.",
                count=redshifts.size,
                maps=maps,
            )
        )


def in_the_surveys_bins(request: Request, suite: Simulations, survey: Survey) -> Simulations:
    """Have a suite's source planes or shells combined by the survey's n(z), if it has such maps."""
    redshifts, nz, maps = _redshifts(request, suite), _distributions(request, survey), suite.bins
    if not redshifts.size:
        return suite
    _check_redshifts(redshifts, maps)
    power_from = power_from_planes if redshifts.size == maps else power_from_shells
    powers = [power_from(redshifts, each, request.chosen_cosmology) for each in nz]
    faulty = [n for n, power in enumerate(powers) if abs(power - 1) > _POWER_TOLERANCE]
    if (faulty or not nz) and maps == len(survey.bins) and not request.simulation_redshifts:
        return suite  # each plane may then stand for one bin, which is checked apart
    if not nz:
        raise MassmapError(
            Message(
                "The suite has maps at {maps} redshifts, which are combined by the survey's n(z). "
                "Give {--nz}, {--redshift} or {--source-redshift}.",
                maps=maps,
            )
        )
    if faulty:
        raise MassmapError(
            f"The suite's maps run from z = {redshifts[0]:g} to {redshifts[-1]:g}, and give "
            f"{powers[faulty[0]]:.0%} of the lensing power of the survey's bin {faulty[0] + 1}. "
            "Give more of them, so that they span its n(z) closely."
        )
    if suite.alignments:
        raise MassmapError(
            Message("Planes and shells have no alignments. Leave out {--alignment-dataset}.")
        )
    if redshifts.size == maps:
        near, far = (read_simulation(path)[0].ravel() for path in suite.paths(0)[-2:])
        if near.size != far.size or np.corrcoef(near, far)[0, 1] < _SAME_SKY:
            raise MassmapError(
                f"The source planes of {suite.files[0]} do not show the same sky, so they cannot "
                "be combined. Give the planes of a line of sight names that differ in one number."
            )
    return replace(suite, combined=len(nz), planes=redshifts.tolist(), redshifts=[])


def on_footprints(request: Request, suite: Simulations, survey: Survey, sky: Map) -> Simulations:
    """Cut as many footprints as fit from each of a user's full skies, of which `sky` is one."""
    geometry = survey.shear.geometry
    if suite.skies or not isinstance(sky[1], Sphere) or not geometry.is_on_the_sky:
        return suite
    most = min(request.footprints or _MOST_MOCKS, max(_MOST_MOCKS // len(suite.files), 1))
    rotations = placements(geometry, survey.shear.mask, most)
    return suite.on_footprints(rotations) if len(rotations) > 1 else suite


def with_nuisances(request: Request, suite: Simulations) -> Simulations:
    """Give each mock the nuisance parameters that the request asks for."""
    ranges = for_each_bin(ranges_in(request.nuisance), ["m", "dz"], suite.bins)
    known = [f"{name}{n + 1}" for name in ("m", "dz") for n in range(suite.bins)]
    for name in ranges:
        check_choice("nuisance parameter", name, ["A_IA", *known])
        if name in suite.names:
            raise MassmapError(
                Message("The suite varies {name}. Leave it out of {--nuisance}.", name=name)
            )
        if name.startswith("dz") and not suite.combined:
            raise MassmapError(
                Message(
                    "A shift of n(z) needs a suite of source planes or shells. Leave dz out of "
                    "{--nuisance}, or give it to simulate with {--vary}."
                )
            )
    if not ranges:
        return suite
    return suite.with_parameters(latin_hypercube(ranges, len(suite.files), [request.seed, 11]))


@dataclass
class MockMaps:
    """Reads each mock's κ in the survey's bins. The footprints on a sky share one reading of it."""

    request: Request
    suite: Simulations
    survey: Survey
    _latest: tuple[list[Path], list[Map]] = field(default_factory=lambda: ([], []))

    @property
    def are_shells(self) -> bool:
        """Whether the suite's maps are shells of matter, and not κ."""
        return len(self.request.simulation_redshifts) > len(self.suite.paths(0))

    def _cosmology(self, values: dict[str, float]) -> Cosmology:
        named = {"Omega_m" if is_matter_density(name) else name: v for name, v in values.items()}
        of_distances: dict[str, float] = {
            n: named[n] for n in ("Omega_m", "w0", "wa") if n in named
        }
        return cosmology_at(self.request.chosen_cosmology, of_distances)

    def of(self, number: int) -> list[Map]:
        """One mock's map in each bin."""
        suite, paths = self.suite, self.suite.paths(number)
        if paths != self._latest[0]:
            self._latest = paths, [read_simulation(path, self.are_shells) for path in paths]
        maps = self._latest[1]
        if not suite.combined:
            return maps
        row = [] if suite.parameters is None else suite.parameters[number].tolist()
        values = dict(zip(suite.names, row, strict=True))
        redshifts, cosmology = np.array(suite.planes), self._cosmology(values)
        weights_of = slab_weights if self.are_shells else plane_weights
        combined = []
        for index, nz in enumerate(_distributions(self.request, self.survey), 1):
            weights = weights_of(redshifts, shifted(nz, values.get(f"dz{index}", 0)), cosmology)
            kappa = np.zeros_like(maps[0][0])
            for weight, (each, _) in zip(weights.tolist(), maps, strict=True):
                kappa += weight * each
            combined.append((kappa, maps[0][1]))
        return combined
