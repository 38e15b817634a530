"""The jobs of COSMOS and the user's surveys: each gets the part of a request that it uses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from massmap.survey.request import READING, Request
from pipeline.config.settings import Settings
from pipeline.jobs import name_of, plainly

MAPPING = (*READING, "map", "method")


@dataclass
class Surveys:
    settings: Settings

    def request(self, wildcards: Any) -> Request:
        return plainly(self.settings.request, name_of(wildcards), wildcards.get("method"))

    def options(self, *groups: str) -> Callable[[Any], dict[str, Any]]:
        return lambda wildcards: self.request(wildcards).given(*groups)

    def files(self, *groups: str) -> Callable[[Any], dict[str, list[str]]]:
        return lambda wildcards: {
            k: list(v) for k, v in self.request(wildcards).files(*groups).items()
        }

    def targets(self, name: str) -> list[str]:
        entry, bins = self.settings.entry(name), self.settings.request(name).z_bins
        folders = [name, *(f"{name}/z{n + 1}" for n in range(len(bins)))]
        ends = ".fits", ".png", ".pdf", "_peaks.csv"
        return [f"results/{f}/{m}{end}" for f in folders for m in entry["methods"] for end in ends]
