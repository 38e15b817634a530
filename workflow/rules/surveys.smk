# COSMOS and the user's own surveys: the command line's steps, as rules.


rule bin_survey:
    """Bin a catalogue, or one redshift bin of it."""
    input:
        unpack(binning_inputs),
    output:
        "results/{sample}/shear.fits",
    log:
        "results/logs/{sample}/bin.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(many_maps(20, held=800)),
        runtime=minutes_for(many_maps(20, held=800)),
    params:
        survey=binning_of,
        code=code_of("bin_survey"),
    script:
        "../scripts/bin_survey.py"


rule map_survey:
    """Map it, with error maps and a B-mode test."""
    input:
        unpack(mapping_inputs),
        shear="results/{sample}/shear.fits",
    output:
        "results/{sample}/{method}.fits",
    log:
        "results/logs/{sample}/{method}.log",
    conda:
        ENVIRONMENT
    threads: threads_for(solving)
    resources:
        mem_mb=memory_for(solving),
        runtime=minutes_for(solving),
    params:
        survey=binning_of,
        method=survey_options,
        code=method_code("map_survey"),
    script:
        "../scripts/map_survey.py"


rule survey_products:
    """Draw a map and list its peaks."""
    input:
        "results/{sample}/{method}.fits",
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
    threads: 1
    resources:
        mem_mb=memory_for(one_map),
        runtime=minutes_for(one_map),
    params:
        min_snr=lambda wildcards: settings.entry(name_of(wildcards))["min_snr"],
        caption="The E and B maps on one colour scale, and any error maps.",
        code=code_of("survey_products"),
    script:
        "../scripts/survey_products.py"


rule cosmos_clusters:
    """Tabulate each method's signal-to-noise at the X-ray clusters."""
    input:
        field=rules.cosmos_data.output.field,
        maps=expand("results/cosmos/{method}.fits", method=COSMOS_METHODS),
    output:
        report("results/cosmos/clusters.csv", caption="../report/table.rst", category="cosmos"),
    log:
        "results/logs/cosmos/clusters.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(small),
        runtime=minutes_for(small),
    params:
        code=code_of("cosmos_clusters"),
    script:
        "../scripts/cosmos_clusters.py"
