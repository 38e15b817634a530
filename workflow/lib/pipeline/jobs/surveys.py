"""The jobs of COSMOS and the user's surveys: each gets the part of a request that it uses."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from massmap.methods import DEFAULT
from massmap.survey.request import Request
from pipeline.config.settings import Settings
from pipeline.jobs import name_of, plainly
from pipeline.jobs.experiments import Experiments


@dataclass
class Surveys:
    experiments: Experiments

    @property
    def settings(self) -> Settings:
        return self.experiments.settings

    def request(self, wildcards: Any) -> Request:
        return plainly(self.settings.request, name_of(wildcards), wildcards.get("method"))

    def options(self, *groups: str) -> Callable[[Any], dict[str, Any]]:
        return lambda wildcards: self.request(wildcards).fingerprint(*groups)

    @staticmethod
    def files_of(request: Request, *groups: str) -> dict[str, list[str]]:
        # Without a leading "./", of which Snakemake warns in every job.
        files = request.files(*groups)
        return {option: [str(Path(path)) for path in paths] for option, paths in files.items()}

    def files(self, *groups: str) -> Callable[[Any], dict[str, list[str]]]:
        return lambda wildcards: self.files_of(self.request(wildcards), *groups)

    def request_of(self, command: str, wildcards: Any) -> Request:
        """A survey's request, as one of the commands takes it."""
        name = name_of(wildcards)
        if command == "statistics":  # by the survey's first method, if it names any
            named = self.settings.own[name].keys() & {"method", "methods"}
            method = self.settings.entry(name)["methods"][0] if named else DEFAULT
            request = plainly(self.settings.request, name, method)
            if request.count and not request.simulations:
                request = request.but(simulations=f"results/{name}/suite/suite.json")
            return request.for_maps().but(errors=0, together=None)
        if command in ("power", "simulate"):
            # Without the default that an analysis gives `together`.
            return self.request(wildcards).but(together=self.settings.entry(name).get("together"))
        return self.request(wildcards)

    def listing(self, *groups: str) -> Callable[[Any], str]:
        return lambda wildcards: self.listing_of(self.request(wildcards).paths(*groups))

    def listing_of(self, paths: Iterable[str]) -> str:
        return self.experiments.listing_of(paths)

    def targets(self, name: str, counted: Any) -> list[str]:
        """`counted` is the checkpoint that counts a survey's redshift bins."""
        entry, files = self.settings.entry(name), []
        if self.settings.wants_band_powers(name):
            files += ["power.fits", "power.png"]
        if entry.keys() & {"simulations", "count"}:
            files += ["statistics.npz", "statistics.html"]
        blinds_a_suite = "blind" in entry and "simulations" in entry
        if entry.get("infer", entry.keys() & {"vary", "patches", "priors"} or blinds_a_suite):
            files += ["inference/summary.csv", "inference/inference.html"]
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
