"""The jobs of the data sets, the experiments and their figures."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pipeline.config.schema import check_text
from pipeline.config.settings import Settings, is_path
from pipeline.datasets import origin
from pipeline.datasets.manifest import base_url, read_manifest
from pipeline.figures.paper import FIGURES
from pipeline.jobs import name_of, plainly


def model_file(experiment: str, method: str) -> str:
    return f"results/learned/{experiment}/{method.removeprefix('learned_')}/model.safetensors"


@dataclass
class Experiments:
    """`folder` holds `results`; it differs from the working one in a module with a prefix."""

    settings: Settings
    log: Any
    folder: Path = Path()

    @cached_property
    def origin(self) -> str:
        setting, manifest = self.settings["data"], plainly(read_manifest, self.settings["manifest"])
        record = self.folder / "results/data/origin.json"
        chosen = origin.decide(setting, record, manifest, base_url(self.settings["data_url"]))
        if (setting, chosen) == ("auto", "simulated"):
            self.log.warning(f"WARNING: using simulated stand-ins. {origin.HOW_TO_GET_THEM}")
        return chosen

    def checksums(self, dataset: str) -> dict[str, str]:
        entries = plainly(read_manifest, self.settings["manifest"])
        return {entry.file: entry.checksum for entry in entries if entry.dataset == dataset}

    def targets(self, name: str) -> list[str]:
        figures = [f"figures/{n}" for n, figure in FIGURES.items() if figure.experiment == name]
        pictures = [
            f"{stem}.{end}" for stem in figures or [f"{name}/errors"] for end in ("png", "pdf")
        ]
        scored = not figures or any("errors.csv" in FIGURES[f[8:]].files for f in figures)
        tables = ["errors.csv", "scores.csv"] if scored else []
        if name == "cosmos":
            tables = ["clusters.csv"]
        return [f"results/{file}" for file in (*pictures, *(f"{name}/{t}" for t in tables))]

    def case_inputs(self, wildcards: Any) -> dict[str, str]:
        entry = self.settings.entry(wildcards.experiment)
        files = {
            key: entry[key] if is_path(entry[key]) else f"results/data/{entry[key]}.dataset.npz"
            for key in ("truth", "galaxies", "noise", "mask")
            if entry.get(key)
        }
        return files | ({"spectrum": entry["spectrum"]} if is_path(entry["spectrum"]) else {})

    def seeds(self, wildcards: Any) -> list[int]:
        first, last = map(int, wildcards.batch.split("-"))
        seed = self.settings.entry(wildcards.experiment)["seed"]
        return list(range(seed + first, seed + last + 1))

    def method(self, wildcards: Any) -> dict[str, Any]:
        return plainly(self.settings.method, name_of(wildcards), wildcards.method)

    def example(self, wildcards: Any) -> dict[str, Any]:
        """Only MCALens's error maps are in the paper; a method's option `errors` adds others."""
        options, errors = self.method(wildcards), self.settings.entry(name_of(wildcards))["errors"]
        return {"errors": errors * (options["method"] == "mcalens")} | options

    def method_inputs(self, wildcards: Any) -> dict[str, str]:
        options, files = self.method(wildcards), {}
        if options.get("spectrum") == "agnostic":
            files["agnostic"] = f"results/{wildcards.experiment}/spectrum.npz"
        if "model" in options or wildcards.method.startswith("learned_"):
            files["model"] = options.get("model", model_file(name_of(wildcards), wildcards.method))
        return files

    def _batches(self, kind: str, name: str, methods: list[str], count: int = 0) -> list[str]:
        batches = self.settings.batches(name, count)
        return [f"results/{name}/{kind}/{m}/{b}.npz" for m in methods for b in batches]

    def scores(self, wildcards: Any) -> list[str]:
        name = wildcards.experiment
        return self._batches("scores", name, self.settings.entry(name)["methods"])

    def compared(self, wildcards: Any) -> dict[str, Any]:
        """`learned` sets the networks beside their rivals; `compare` takes those trained."""
        compare, files = self.settings["compare"], dict[str, Any]()
        networks = [f"learned_{start}" for start in self.settings["learned"]["starts"]]
        for name in self.settings[wildcards.table]["experiments"]:
            trained = [m for m in networks if (self.folder / model_file(name, m)).exists()]
            methods = list(dict.fromkeys([*compare["methods"], *trained]))
            if wildcards.table == "learned":
                methods = ["wiener", "mcalens", "posterior", *networks]
            files[f"{name}_case"] = f"results/{name}/case.npz"
            for kind in ("scores", "times"):
                files[f"{name}_{kind}"] = self._batches(
                    kind, name, methods, compare["realisations"]
                )
        return files

    def figure_inputs(self, wildcards: Any) -> list[str]:
        figure = FIGURES[wildcards.figure]
        return [f"results/{figure.experiment}/{name}" for name in figure.files]

    def own_maps(self, wildcards: Any) -> list[str]:
        folder = self.settings["learned"]["folder"]
        paths = sorted(Path(folder).glob("*.fits*")) if folder else []
        return [plainly(check_text, str(path)) for path in paths]
