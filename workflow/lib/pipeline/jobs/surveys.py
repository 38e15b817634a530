"""The jobs of COSMOS and the user's surveys: each gets the part of a request that it uses."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from massmap.methods import QUICK_DEFAULT
from massmap.steps.jobs import LARGE_SCALES, Listing, job_name, job_names, map_numbers, map_path
from massmap.steps.request import READING, Request
from massmap.tiling.outline import Outline
from massmap.tiling.windows import read_windows
from pipeline.config.settings import Settings
from pipeline.jobs import name_of, plainly
from pipeline.jobs.experiments import Experiments

MAPPING = (*READING, "map", "method", "tracers")


@dataclass
class Surveys:
    experiments: Experiments

    @property
    def settings(self) -> Settings:
        return self.experiments.settings

    def request(self, wildcards: Any) -> Request:
        return plainly(self.settings.request, name_of(wildcards), wildcards.get("method"))

    def options(self, *groups: str) -> Callable[[Any], dict[str, Any]]:
        return lambda wildcards: self.request(wildcards).given(*groups)

    def files(self, *groups: str) -> Callable[[Any], dict[str, list[str]]]:
        # Without a leading "./", of which Snakemake warns in every job.
        return lambda wildcards: {
            option: [str(Path(path)) for path in paths]
            for option, paths in self.request(wildcards).files(*groups).items()
        }

    def power_options(self, wildcards: Any) -> dict[str, Any]:
        """Those of `massmap power`, without the default that an analysis gives `together`."""
        given = self.request(wildcards).given(*READING, "tiles", "power")
        if "together" not in self.settings.entry(name_of(wildcards)):
            given.pop("together", None)
        return given

    def statistics_options(self, wildcards: Any) -> dict[str, Any]:
        """One map of all the sources, by the survey's first method if it names any."""
        name = name_of(wildcards)
        named = self.settings["surveys"][name].keys() & {"method", "methods"}
        method = self.settings.entry(name)["methods"][0] if named else QUICK_DEFAULT
        request = plainly(self.settings.request, name, method)
        whole = request.for_maps().but(errors=0, z_bins=(), together=None)
        return whole.given(*MAPPING, "statistics")

    def simulation_batches(self, wildcards: Any, planned: Any) -> list[str]:
        plan = Path(planned.get(own=wildcards.own).output[0])
        return [f"{plan.parent}/{batch}.npy" for batch in range(Listing.read(plan).batches)]

    def listing_with_simulations(self, wildcards: Any) -> str:
        return self._mark_of(self.request(wildcards).paths("input", "statistics"))

    def listing(self, wildcards: Any) -> str:
        return self._mark_of(self.request(wildcards).input)

    def listing_of_tracers(self, wildcards: Any) -> str:
        return self._mark_of(self.request(wildcards).paths("tracers"))

    def _mark_of(self, paths: Iterable[str]) -> str:
        """A mark of the files in any input that is a folder, which Snakemake does not look into."""
        folders = (self.experiments.folder / path for path in paths)
        files = sorted(file for folder in folders for file in folder.rglob("*") if file.is_file())
        stamps = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        return hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]

    def batches(self, wildcards: Any) -> list[str]:
        """The jobs that a map is made in, unless one will do."""
        request, (name, _, part) = self.request(wildcards), wildcards.sample.partition("/")
        numbers, start = range(len(request.batches)), f"batches/{wildcards.method}"
        if part and request.together:
            return [f"results/{name}/{start}-bins-{n}.npz" for n in numbers]
        return [
            f"results/{wildcards.sample}/{start}-whole-{n}.npz" for n in numbers if len(numbers) > 1
        ]

    def jobs(self, wildcards: Any, planned: Any) -> list[str]:
        plan = Path(planned.get(analysed=wildcards.analysed).output[0])
        names = plainly(job_names, self.request(wildcards), plan)
        return [f"results/{wildcards.analysed}/work/{name}.npz" for name in names]

    def spooled_tracers(self, wildcards: Any) -> list[str]:
        has_tracers = self.request(wildcards).tracers
        return [f"results/{wildcards.analysed}/work/tracers"] if has_tracers else []

    def jobs_of_tile(self, wildcards: Any) -> list[str]:
        batches = range(len(self.request(wildcards).batches))
        names = [LARGE_SCALES, *(job_name(int(wildcards.tile), batch) for batch in batches)]
        return [f"results/{wildcards.analysed}/work/{name}.npz" for name in names]

    def _outline(self, wildcards: Any, planned: Any) -> Outline:
        return Outline.read(Path(planned.get(analysed=wildcards.analysed).output[0]))

    def placed(self, wildcards: Any, planned: Any) -> list[str]:
        outline = self._outline(wildcards, planned)
        tiles = outline.tiles if outline.tiling else []
        return [f"results/{wildcards.analysed}/work/placed/{tile}" for tile in tiles]

    def products(self, wildcards: Any, planned: Any) -> list[str]:
        """The files that come before an analysis's report, of which only its data tell some."""
        outline = self._outline(wildcards, planned)
        numbers = map_numbers(self.request(wildcards), outline.bins)
        maps = [map_path(Path(), number).stem for number in numbers]
        files = [f"{name}.fits" for name in maps] + [f"work/shown/{name}.npz" for name in maps]
        files += ["tiles"] if outline.tiling else []
        files += ["psf_leakage.fits"] if outline.has_psf_leakage else []
        files += ["stack.csv", "stack.png"] if self.request(wildcards).stack else []
        return [f"results/{wildcards.analysed}/{file}" for file in files]

    def close_ups(self, wildcards: Any, checkpoints: Any) -> list[str]:
        """The close-ups' files, which are known once the clusters are."""
        name = wildcards.analysed
        outline = self._outline(wildcards, checkpoints.plan_analysis)
        if not (self.request(wildcards).close_ups and outline.has_galaxies):
            return []
        windows = read_windows(Path(checkpoints.choose_close_ups.get(analysed=name).output[0]))
        return [f"results/{name}/cluster_{number + 1}.fits" for number in range(len(windows))]

    def targets(self, name: str, counted: Any) -> list[str]:
        """`counted` is the checkpoint that counts a survey's redshift bins."""
        entry, files = self.settings.entry(name), []
        if self.settings.wants_band_powers(name):
            files += ["power.fits", "power.png"]
        if "simulations" in entry:
            files += ["statistics.npz", "statistics.html"]
        return [*self._maps(name, counted), *(f"results/{name}/{file}" for file in files)]

    def _maps(self, name: str, counted: Any) -> list[str]:
        request = self.settings.request(name)
        if name in self.settings.analysed:
            files = ["shear.fits", "map.fits", "clusters.csv", "checks.json", "report.html"]
            if request.image:
                files += ["overlay.png", "overlay.pdf"]
            return [f"results/{name}/{file}" for file in files]
        bins = len(request.z_bins)
        if not bins and (request.bin_column or request.together is not None):
            bins = int(Path(counted.get(survey=name).output[0]).read_text())
        folders = [name, *(f"{name}/z{n + 1}" for n in range(bins))]
        methods, ends = (
            self.settings.entry(name)["methods"],
            (".fits", ".png", ".pdf", "_peaks.csv"),
        )
        return [f"results/{f}/{m}{end}" for f in folders for m in methods for end in ends]
