# From wildcards to the files, settings and resources of a job.

import re
import sys
from functools import cache
from pathlib import Path

from massmap.errors import MassmapError
from massmap.methods import METHODS
from pipeline import ROOT, origin
from pipeline.figures.paper import FIGURES
from pipeline.manifest import base_url, read_manifest
from pipeline.needs import Needs, of_method, pixels_of
from pipeline.schema import check_text
from pipeline.settings import COSMOS_METHODS, DATASETS, SURVEY_FILES, SURVEY_SPECTRA
from pipeline.settings import Settings, is_path
from pipeline.sources import fingerprint

ENVIRONMENT = str(ROOT / "envs/massmap.yaml")
LEARNED_ENVIRONMENT = str(ROOT / "envs/learned.yaml")


def plainly(function, *arguments):
    """Call a function of the library, and report its error without a traceback."""
    try:
        return function(*arguments)
    except MassmapError as error:
        sys.exit(f"Error: {error}")


def checked_settings(given):
    return plainly(Settings.of, given)


def one_of(names):
    return "|".join(map(re.escape, names))


# Targets


def samples(*names):
    """Each survey's folder, and those of its redshift bins."""
    return [
        folder
        for name in names or ["cosmos", *settings["surveys"]]
        for folder in [
            name,
            *(f"{name}/z{i + 1}" for i in range(len(settings.entry(name)["z_bins"]))),
        ]
    ]


def names_in_all():
    experiments = [name for name, entry in settings["experiments"].items() if entry["in_all"]]
    return [*experiments, "cosmos", *settings["surveys"]]


def results_of(name):
    """What the target of an experiment or a survey makes."""
    figures = [f"results/figures/{n}.png" for n, f in FIGURES.items() if f.experiment == name]
    methods = settings.entry(name)["methods"]
    if name == "cosmos":
        return [*figures, "results/cosmos/clusters.csv"]
    if name in settings["surveys"]:
        return expand("results/{sample}/{method}.png", sample=samples(name), method=methods)
    return figures or [f"results/{name}/errors.png"]


# Data


@cache
def data_origin():
    manifest = plainly(read_manifest, settings["manifest"])
    record = Path(rules.origin.output.record)
    chosen = origin.decide(settings["data"], record, manifest, base_url(settings["data_url"]))
    if (settings["data"], chosen) == ("auto", "simulated"):
        logger.warning(f"WARNING: using simulated stand-ins. {origin.HOW_TO_GET_THEM}")
    return chosen


def manifest_of(dataset):
    entries = plainly(read_manifest, settings["manifest"])
    return {entry.file: entry.checksum for entry in entries if entry.dataset == dataset}


def case_inputs(wildcards):
    entry = settings.entry(wildcards.experiment)
    files = {
        key: entry[key] if is_path(entry[key]) else f"results/data/{entry[key]}.dataset.npz"
        for key in ("truth", "galaxies", "noise", "mask")
        if entry.get(key)
    }
    return files | ({"spectrum": entry["spectrum"]} if is_path(entry["spectrum"]) else {})


# Experiments


def seeds(wildcards):
    first, last = map(int, wildcards.batch.split("-"))
    return [settings.entry(wildcards.experiment)["seed"] + n for n in range(first, last + 1)]


def name_of(wildcards):
    return wildcards.get("experiment") or wildcards.sample.split("/")[0]


def method_of(wildcards):
    return plainly(settings.method, name_of(wildcards), wildcards.method)


def example_options(wildcards):
    """Only MCALens's error maps are in the paper; `errors` among a method's options adds others."""
    options = method_of(wildcards)
    errors = settings.entry(wildcards.experiment)["errors"] * (options["method"] == "mcalens")
    return {"errors": errors} | options


def model_file(experiment, method):
    return f"results/learned/{experiment}/{method.removeprefix('learned_')}/model.safetensors"


def method_inputs(wildcards):
    options, files = method_of(wildcards), {}
    if options.get("spectrum") == "agnostic" and "experiment" in wildcards.keys():
        files["agnostic"] = f"results/{wildcards.experiment}/spectrum.npz"
    if "model" in options:
        files["model"] = options["model"]
    elif wildcards.method.startswith("learned_"):
        files["model"] = model_file(name_of(wildcards), wildcards.method)
    return files


def code_of(script, *modules):
    """Worked out only for the jobs at hand, as each job on a cluster reads these rules again."""
    return lambda wildcards: fingerprint(script, *modules)


def method_code(script):
    """The fingerprint of a script and of the one method that it runs."""

    def code(wildcards):
        options = method_of(wildcards)
        agnostic = ["massmap.methods.agnostic"] * (options.get("spectrum") == "agnostic")
        return fingerprint(script, METHODS[options["method"]], *agnostic)

    return code


def batch_files(kind, experiment, methods, realisations=None):
    batches = settings.batches(experiment, realisations)
    return [f"results/{experiment}/{kind}/{m}/{b}.npz" for m in methods for b in batches]


def experiment_scores(wildcards):
    name = wildcards.experiment
    return batch_files("scores", name, settings.entry(name)["methods"])


def compared_methods(table, experiment):
    """`learned` sets the networks beside their rivals; `compare` takes those already trained."""
    networks = [f"learned_{start}" for start in settings["learned"]["starts"]]
    if table == "learned":
        return ["wiener", "mcalens", "posterior", *networks]
    folder = Path(rules.origin.output.record).parents[2]  # differs in a module with a prefix
    trained = [m for m in networks if (folder / model_file(experiment, m)).exists()]
    return list(dict.fromkeys([*settings["compare"]["methods"], *trained]))


def comparison_inputs(wildcards):
    files, count = {}, settings["compare"]["realisations"]
    for name in settings[wildcards.table]["experiments"]:
        methods = compared_methods(wildcards.table, name)
        files[f"{name}_case"] = f"results/{name}/case.npz"
        for kind in ("scores", "times"):
            files[f"{name}_{kind}"] = batch_files(kind, name, methods, count)
    return files


def figure_inputs(wildcards):
    figure = FIGURES[wildcards.figure]
    return [f"results/{figure.experiment}/{name}" for name in figure.files]


def figure_code(draw):
    return code_of("figure", f"pipeline.figures.{draw.split('.')[0]}")


def own_maps(wildcards):
    folder = settings["learned"]["folder"]
    paths = sorted(Path(folder).glob("*.fits*")) if folder else []
    return [plainly(check_text, str(path)) for path in paths]


# Surveys


def binning_of(wildcards):
    name = name_of(wildcards)
    index = samples(name).index(wildcards.sample)
    z_range = {"z_range": settings.entry(name)["z_bins"][index - 1]} if index else {}
    return settings.binning(name) | z_range


def survey_files(wildcards, keys):
    name = name_of(wildcards)
    if name == "cosmos":
        return {"input": f"results/data/cosmos_{settings['cosmos']['sample']}.fits"}
    return {key: settings.entry(name)[key] for key in keys if key in settings.entry(name)}


def binning_inputs(wildcards):
    whole = {"whole": f"results/{name_of(wildcards)}/shear.fits"} if "/" in wildcards.sample else {}
    return survey_files(wildcards, SURVEY_FILES) | whole


def mapping_inputs(wildcards):
    return survey_files(wildcards, ["input", *SURVEY_SPECTRA]) | method_inputs(wildcards)


def survey_options(wildcards):
    entry = settings.entry(name_of(wildcards))
    return {"errors": entry["errors"], "seed": entry["seed"]} | method_of(wildcards)


# Resources


def small(wildcards):
    return Needs()


def one_map(wildcards):
    name = FIGURES[wildcards.figure].experiment if "figure" in wildcards.keys() else None
    return Needs(pixels_of(settings, name or name_of(wildcards)))


def many_maps(count, held=400):
    return lambda wildcards: Needs(one_map(wildcards).pixels, count, held)


def batch_of_noise(wildcards):
    return Needs(one_map(wildcards).pixels, held=100 + 24 * len(seeds(wildcards)))


def solving(wildcards):
    if "batch" in wildcards.keys():
        count = len(seeds(wildcards))
    else:
        options = survey_options if "sample" in wildcards.keys() else example_options
        count = 2 + options(wildcards)["errors"]
    return of_method(settings, name_of(wildcards), wildcards.method, count)


def threads_for(needs):
    return lambda wildcards: needs(wildcards).threads(settings["threads"])


def memory_for(needs):
    return lambda wildcards, attempt: needs(wildcards).mem_mb(attempt)


def minutes_for(needs):
    return lambda wildcards, attempt: needs(wildcards).minutes(attempt)
