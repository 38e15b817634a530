# massmap: the figures of Starck et al. 2021, and maps of your own survey. See README.md.

import sys

from snakemake.utils import min_version

min_version("9.27")
sys.path.insert(0, str(workflow.current_basedir.join("workflow/lib")))


include: "workflow/rules/common.smk"


settings = checked_settings(config)
config.update(settings.config)


report: "workflow/report/workflow.rst"


wildcard_constraints:
    experiment=one_of(settings["experiments"]),
    sample=one_of(samples()),
    method=r"(?!shear\.)[A-Za-z]\w*",
    batch=r"\d+-\d+",
    start="wiener|mcalens",


include: "workflow/rules/data.smk"
include: "workflow/rules/noise.smk"
include: "workflow/rules/reconstruct.smk"
include: "workflow/rules/errors.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/surveys.smk"
include: "workflow/rules/learned.smk"


rule all:
    default_target: True
    input:
        [results_of(name) for name in names_in_all()],
        rules.claims.output,


rule compare:
    input:
        "results/compare/comparison.png",


rule learned:
    input:
        "results/learned/comparison.png",
        expand("results/learned/{name}/amplitude.csv", name=settings["learned"]["experiments"]),
        expand(
            "results/learned/{name}/{start}/losses.png",
            name=settings["learned"]["experiments"],
            start=settings["learned"]["starts"],
        ),


# ramses, columbia, mice, sphere, cosmos, and every other experiment and survey.
for name in [*settings["experiments"], "cosmos", *settings["surveys"]]:

    rule:
        name:
            name
        input:
            results_of(name),
