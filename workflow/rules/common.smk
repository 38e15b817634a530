# What the rules share. The logic is in lib/pipeline/jobs.

from pathlib import Path

from massmap.methods import METHODS, TOGETHER
from massmap.survey.jobs import COMMANDS, WILDCARDS
from massmap.survey.request import MAPPING
from pipeline import ROOT
from pipeline.config.schema import check_files
from pipeline.config.settings import COSMOS_METHODS, DATASETS, FORECAST_POINTS, Settings
from pipeline.figures.paper import FIGURES
from pipeline.jobs import code_of, code_with_method, method_code, name_of, one_of, plainly
from pipeline.jobs.commands import JobRule
from pipeline.jobs.experiments import Experiments
from pipeline.jobs.needs import FIRST, Sizes
from pipeline.jobs.surveys import Surveys

ENVIRONMENT = str(ROOT / "envs/massmap.yaml")
LEARNED_ENVIRONMENT = str(ROOT / "envs/learned.yaml")

plainly(check_files, workflow.configfiles)
settings = plainly(Settings.of, config)
config.update(settings.config)
experiments = Experiments(settings, logger)
surveys = Surveys(experiments)
size = Sizes(experiments, surveys)


def drawn(stem, category, label):
    """A figure's PNG, which goes in the workflow's report, and its PDF."""
    shown = {"caption": "../report/figure.rst", "category": category, "labels": {"figure": label}}
    return [report(f"{stem}.png", **shown), f"{stem}.pdf"]


def table(path, category):
    """A table that goes in the workflow's report."""
    return report(path, caption="../report/table.rst", category=category)


def results_of(name):
    if name == "cosmos" or name in settings["experiments"]:
        return experiments.targets(name)
    return lambda wildcards: surveys.targets(name, checkpoints.count_bins)


def environment_of(options_of):
    """The conda environment of a job that runs one method. Only the learned one needs PyTorch."""

    def environment(wildcards):
        is_learned = options_of(wildcards)["method"] == "learned"
        return LEARNED_ENVIRONMENT if is_learned else ENVIRONMENT

    return environment


def forecast_code(wildcards):
    methods = settings.forecast_survey["methods"].values()
    return [code_with_method("forecast_batch", options) for options in methods]
