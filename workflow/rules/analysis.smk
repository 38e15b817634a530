# `massmap analyse`, as rules: each tile and each batch of its noise realisations is a job.


checkpoint plan_analysis:
    """Read a survey, settle what its tiles share, and lay them out."""
    input:
        unpack(surveys.files(*READING)),
    output:
        directory("results/{analysed}/work/plan"),
    log:
        "results/logs/{analysed}/plan.log",
    conda:
        ENVIRONMENT
    resources:
        **size.planning.resources,
    params:
        request=surveys.options(*READING, "tiles"),
        listing=surveys.listing,
        code=code_of("plan_analysis"),
    script:
        "../scripts/plan_analysis.py"


rule analyse_tile:
    """Map one tile, or the large scales. A tile's first batch also tests it and finds clusters."""
    input:
        unpack(surveys.files(*MAPPING)),
        plan=rules.plan_analysis.output[0],
    output:
        "results/{analysed}/work/{job,[^/.]+}.npz",
    log:
        "results/logs/{analysed}/tiles/{job}.log",
    conda:
        ENVIRONMENT
    resources:
        **size.tile.resources,
    params:
        request=surveys.options(*MAPPING, "tiles", "test", "clusters"),
        code=method_code("analyse_tile", surveys.options("map", "input")),
    script:
        "../scripts/analyse_tile.py"


rule finish_analysis:
    """Merge the tiles, list the clusters and write the report."""
    input:
        unpack(surveys.files()),
        plan=rules.plan_analysis.output[0],
        jobs=lambda wildcards: surveys.jobs(wildcards, checkpoints.plan_analysis),
    output:
        shear="results/{analysed}/shear.fits",
        map="results/{analysed}/map.fits",
        clusters=report(
            "results/{analysed}/clusters.csv", caption="../report/table.rst", category="{analysed}"
        ),
        report="results/{analysed}/report.html",
    log:
        "results/logs/{analysed}/finish.log",
    conda:
        ENVIRONMENT
    resources:
        **size.planning.resources,
    params:
        request=surveys.options(),
        code=code_of("finish_analysis"),
    script:
        "../scripts/finish_analysis.py"


rule overlay:
    """Draw the mass as contours over the survey's image."""
    input:
        unpack(surveys.files("plot")),
        map=rules.finish_analysis.output.map,
        clusters=rules.finish_analysis.output.clusters,
    output:
        report(
            "results/{analysed}/overlay.png",
            caption="../report/figure.rst",
            category="{analysed}",
            labels={"figure": "overlay"},
        ),
        "results/{analysed}/overlay.pdf",
    log:
        "results/logs/{analysed}/overlay.log",
    conda:
        ENVIRONMENT
    resources:
        **size.small.resources,
    params:
        caption="The mass, as contours over the image. Circles mark the clusters.",
        code=code_of("overlay"),
    script:
        "../scripts/overlay.py"
