"""The jobs of the data sets, the experiments and their figures."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pipeline.config.schema import check_text
from pipeline.config.settings import Settings, is_path
from pipeline.datasets import origin
from pipeline.datasets.manifest import base_url, read_manifest
from pipeline.figures.paper import FIGURES
from pipeline.jobs import listing_of, name_of, plainly

_BUILT_IN = ("ramses", "columbia", "mice", "mice_catalogue", "sphere", "cut_sky")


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

    def targets(self, name: str, as_in_all: bool = False) -> list[str]:
        """In `all`, an experiment of the default config gives only what the paper has of it."""
        figures = [f"figures/{n}" for n, figure in FIGURES.items() if figure.experiment == name]
        scored = not figures or any("errors.csv" in FIGURES[f[8:]].files for f in figures)
        if name == "cosmos":
            tables = ["clusters.csv"]
        elif as_in_all and name in _BUILT_IN:
            figures = figures or [f"{name}/errors"]
            tables = ["errors.csv", "scores.csv"] if scored else []
        else:
            figures += [f"{name}/errors", f"{name}/maps"]
            tables = ["errors.csv", "scores.csv"]
        pictures = [f"{stem}.{end}" for stem in figures for end in ("png", "pdf")]
        return [f"results/{file}" for file in (*pictures, *(f"{name}/{t}" for t in tables))]

    def example_maps(self, wildcards: Any) -> list[str]:
        name = wildcards.experiment
        maps = [f"maps/{method}.fits" for method in self.settings.entry(name)["methods"]]
        return [f"results/{name}/{file}" for file in ("case.npz", *maps)]

    def styles(self, name: str) -> dict[str, list[str]]:
        listed = self.settings.entry(name)["methods"]
        return {method: each for method, each in self.settings.styles().items() if method in listed}

    def figure_styles(self, wildcards: Any) -> dict[str, list[str]]:
        """Of one of the paper's figures. The rules that borrow its rule have no such wildcard."""
        figure = wildcards.get("figure")
        return self.styles(FIGURES[figure].experiment) if figure else {}

    def own_truth(self, wildcards: Any) -> dict[str, str]:
        truth = self.settings.entry(wildcards.experiment).get("truth", "")
        return {"truth": truth} if truth and is_path(truth) else {}

    def own_maps_entry(self, wildcards: Any) -> dict[str, Any]:
        """The keys that lens a user's maps, with a hash of the files in their folder."""
        own = self.own_truth(wildcards)
        listing = listing_of(map(Path, own.values()))
        return own and self.settings.case(wildcards.experiment) | {"listing": listing}

    def case_inputs(self, wildcards: Any) -> dict[str, str]:
        entry = self.settings.entry(wildcards.experiment)
        files = {
            key: entry[key] if is_path(entry[key]) else f"results/data/{entry[key]}.dataset.npz"
            for key in ("truth", "galaxies", "noise", "mask")
            if entry.get(key)
        }
        return files | ({"spectrum": entry["spectrum"]} if is_path(entry["spectrum"]) else {})

    def listing_of(self, paths: Iterable[str]) -> str:
        """The hash of some of the user's files. Those that the workflow makes need none."""
        own = (path for path in paths if Path(path).parts[:1] != ("results",))
        return listing_of(self.folder / path for path in own)

    def listing(self, inputs_of: Callable[[Any], Any]) -> Callable[[Any], str]:
        """The same for the files that a function of the wildcards gives, by name or in a list."""

        def listing(wildcards: Any) -> str:
            inputs = inputs_of(wildcards)
            return self.listing_of(inputs.values() if isinstance(inputs, dict) else inputs)

        return listing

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
        if options["method"] == "learned" and (
            "model" in options or wildcards.method.startswith("learned_")
        ):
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
            methods = list(dict.fromkeys([*compare["methods"], *trained, "wiener"]))
            if wildcards.table == "learned":
                methods = ["wiener", "mcalens", "posterior", *networks]
            files[f"{name}_case"] = f"results/{name}/case.npz"
            for kind in ("scores", "times"):
                files[f"{name}_{kind}"] = self._batches(
                    kind, name, methods, compare["realisations"]
                )
        return files

    def scoreboard(self, wildcards: Any) -> dict[str, Any]:
        compare = self.settings["compare"]
        files = self.compared(SimpleNamespace(table="compare"))
        for name in compare["experiments"]:
            batches = self.settings.batches(name, compare["realisations"])
            files[f"{name}_blank"] = [
                f"results/{name}/baseline/blank/{each}.npz" for each in batches
            ]
        for name in self.cross_validated():
            methods = dict.fromkeys([*compare["methods"], "wiener"])
            files[f"{name}_gains"] = [f"results/{name}/gains/{method}.npz" for method in methods]
        if compare.get("guided"):
            files["guided"] = ["results/guided/mice.csv", "results/guided/cosmos.csv"]
        return files

    def cross_validated(self) -> list[str]:
        """COSMOS's bright sample is binned, and has no galaxies to split."""
        binned = self.settings["cosmos"]["sample"] == "bright"
        return [n for n in self.settings["compare"]["surveys"] if not (n == "cosmos" and binned)]

    def figure_inputs(self, wildcards: Any) -> list[str]:
        figure = FIGURES[wildcards.figure]
        return [f"results/{figure.experiment}/{name}" for name in figure.files]

    def own_maps(self, wildcards: Any) -> list[str]:
        folder = self.settings["learned"]["folder"]
        paths = sorted(Path(folder).glob("*.fits*")) if folder else []
        return [plainly(check_text, str(path)) for path in paths]
