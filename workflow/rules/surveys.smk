# COSMOS and the user's own surveys. Each rule calls one of the command line's steps.
#
# `massmap bin` and `massmap reconstruct`, with a job for each method and batch of realisations.


rule bin_survey:
    """Read a survey and bin it, with all its redshift bins."""
    input:
        unpack(surveys.files(*READING)),
    output:
        "results/{survey}/shear.fits",
    log:
        "results/logs/{survey}/bin.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    resources:
        **size.maps(20, held=800).resources,
    params:
        request=surveys.options(*READING),
        listing=surveys.listing(*READING),
        code=code_of("bin_survey"),
    script:
        "../scripts/bin_survey.py"


use rule bin_survey as redshift_bin with:
    input:
        whole="results/{survey}/shear.fits",
    output:
        "results/{survey}/z{bin,[0-9]+}/shear.fits",
    log:
        "results/logs/{survey}/z{bin}/bin.log",


checkpoint count_bins:
    """Say how many redshift bins a survey has, where only its data can tell."""
    input:
        "results/{survey}/shear.fits",
    output:
        "results/{survey}/bins.txt",
    log:
        "results/logs/{survey}/bins.log",
    localrule: True
    conda:
        ENVIRONMENT
    script:
        "../scripts/count_bins.py"


rule check_survey:
    """Test its B mode."""
    input:
        unpack(surveys.files("test")),
        shear="results/{sample}/shear.fits",
    output:
        "results/{sample}/b_mode.npz",
    log:
        "results/logs/{sample}/b_mode.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    resources:
        **size.maps(3).resources,
    params:
        request=surveys.options("test"),
        listing=surveys.listing("test"),
        code=code_of("check_survey"),
    script:
        "../scripts/check_survey.py"


rule solve_batch:
    """Run one batch of a map's noise realisations."""
    input:
        unpack(surveys.files(*MAPPING)),
        shear="results/{sample}/shear.fits",
    output:
        "results/{sample}/batches/{method}-{part,whole|bins}-{number,[0-9]+}.npz",
    log:
        "results/logs/{sample}/{method}-{part}-{number}.log",
    conda:
        environment_of(surveys.options("map", "input"))
    threads: size.solving.threads
    resources:
        **size.solving.resources,
    params:
        request=surveys.options(*MAPPING, "test", "machine"),
        listing=surveys.listing(*MAPPING),
        code=method_code("solve_batch", surveys.options("map", "input")),
    script:
        "../scripts/solve_batch.py"


rule map_survey:
    """Map it, with error maps."""
    input:
        unpack(surveys.files(*MAPPING)),
        shear="results/{sample}/shear.fits",
        test="results/{sample}/b_mode.npz",
        batches=surveys.batches,
    output:
        "results/{sample}/{method}.fits",
    log:
        "results/logs/{sample}/{method}.log",
    priority: size.solving.priority
    conda:
        environment_of(surveys.options("map", "input"))
    threads: size.solving.threads
    resources:
        **size.solving.resources,
    params:
        request=surveys.options(*MAPPING, "test", "machine"),
        listing=surveys.listing(*MAPPING),
        code=method_code("map_survey", surveys.options("map", "input")),
    script:
        "../scripts/map_survey.py"


rule survey_products:
    """Draw a map and list its peaks."""
    input:
        unpack(surveys.files("plot")),
        map="results/{sample}/{method}.fits",
    output:
        png=report(
            "results/{sample}/{method}.png",
            caption="../report/figure.rst",
            category="{sample}",
            labels={"figure": "{method}"},
        ),
        pdf="results/{sample}/{method}.pdf",
        peaks="results/{sample}/{method}_peaks.csv",
    log:
        "results/logs/{sample}/{method}_products.log",
    conda:
        ENVIRONMENT
    resources:
        **size.one_map.resources,
    params:
        min_snr=lambda wildcards: settings.entry(name_of(wildcards))["min_snr"],
        caption="The E and B maps on one colour scale, and any error maps.",
        listing=surveys.listing("plot"),
        code=code_of("survey_products"),
    script:
        "../scripts/survey_products.py"
