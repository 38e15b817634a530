# massmap: the figures of Starck et al. 2021, and maps of your own survey. See README.md.

import sys

from snakemake.utils import min_version

min_version("9.27")
sys.path.insert(0, str(workflow.current_basedir.join("workflow/lib")))


include: "workflow/rules/common.smk"


report: "workflow/report/workflow.rst"


wildcard_constraints:
    experiment=one_of(settings["experiments"]),
    analysed=one_of(settings.analysed),
    survey=one_of(settings.surveys),
    own=one_of(settings.own),
    method=WILDCARDS["method"],
    batch=r"\d+-\d+",
    start="wiener|mcalens",


include: "workflow/rules/data.smk"
include: "workflow/rules/noise.smk"
include: "workflow/rules/reconstruct.smk"
include: "workflow/rules/errors.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/commands.smk"
include: "workflow/rules/forecast.smk"
include: "workflow/rules/tomography.smk"
include: "workflow/rules/guided.smk"
include: "workflow/rules/learned.smk"


experiments.folder = Path(rules.origin.output.record).parents[2]


COMPARISON = ["comparison.png", "comparison.pdf", "table.csv", "errors.csv"]


rule all:
    default_target: True
    input:
        [experiments.targets(name, as_in_all=True) for name in settings.in_all],
        [results_of(name) for name in settings["surveys"]],
        rules.claims.output,


rule compare:
    input:
        expand("results/compare/{file}", file=COMPARISON),
        rules.scoreboard.output,


rule learned:
    input:
        expand("results/learned/{file}", file=COMPARISON),
        expand("results/learned/{name}/amplitude.csv", name=settings["learned"]["experiments"]),
        expand(
            "results/learned/{name}/{start}/losses.{end}",
            end=["png", "pdf"],
            name=settings["learned"]["experiments"],
            start=settings["learned"]["starts"],
        ),


rule tomography:
    input:
        rules.tomography_figure.output,
        rules.tomography_figure.input,


rule guided:
    input:
        rules.guided_mice_figure.output,
        rules.guided_cosmos_figure.output,


rule inference:
    input:
        "results/inference/inference/summary.csv",


rule forecast:
    input:
        rules.forecast_figure.output,


# bullet, ramses, columbia, mice, sphere, cosmos, and every other experiment and survey.
for name in [*settings["experiments"], *settings.surveys, *settings.analysed]:
    if workflow.is_rule(name):
        sys.exit(f"Error: The name {name} is taken by a rule. Rename that experiment or survey.")

    rule:
        name:
            name
        input:
            results_of(name),
