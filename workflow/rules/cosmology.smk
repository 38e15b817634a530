# From a survey to cosmology: `massmap power`, `massmap statistics`, and the forecast.


rule measure_band_powers:
    """Measure a survey's band powers, and fit S8."""
    input:
        unpack(surveys.files(*READING)),
    output:
        sacc="results/{own}/power.fits",
        plot=report(
            "results/{own}/power.png",
            caption="../report/figure.rst",
            category="{own}",
            labels={"figure": "power"},
        ),
    log:
        "results/logs/{own}/power.log",
    wildcard_constraints:
        own=one_of([] if settings.has_variant_power else settings["surveys"]),
    conda:
        ENVIRONMENT
    threads: size.planning.threads
    resources:
        **size.planning.resources,
    params:
        request=surveys.power_options,
        listing=surveys.listing,
        caption="The E and B band powers, against the theory.",
        code=code_of("power", "massmap.measure.power.sacc_file"),
    script:
        "../scripts/power.py"


checkpoint plan_statistics:
    """Check a survey's simulations, and measure its own map."""
    input:
        unpack(surveys.files(*MAPPING, "statistics")),
    output:
        directory("results/{own}/statistics/plan"),
    log:
        "results/logs/{own}/statistics/plan.log",
    conda:
        environment_of(surveys.statistics_options)
    resources:
        **size.planning.resources,
    params:
        request=surveys.statistics_options,
        listing=surveys.listing_with_simulations,
        code=method_code("plan_statistics", surveys.statistics_options),
    script:
        "../scripts/plan_statistics.py"


rule statistics_batch:
    """Map and measure a batch of them."""
    input:
        plan=rules.plan_statistics.output[0],
    output:
        "results/{own}/statistics/{number,[0-9]+}.npy",
    log:
        "results/logs/{own}/statistics/{number}.log",
    conda:
        environment_of(surveys.statistics_options)
    resources:
        **size.simulations.resources,
    params:
        request=surveys.statistics_options,
        code=method_code("statistics_batch", surveys.statistics_options),
    script:
        "../scripts/statistics_batch.py"


rule finish_statistics:
    """Write the vectors, the p-value and their page."""
    input:
        plan=rules.plan_statistics.output[0],
        batches=lambda wildcards: surveys.simulation_batches(wildcards, checkpoints.plan_statistics),
    output:
        vectors="results/{own}/statistics.npz",
        page="results/{own}/statistics.html",
    log:
        "results/logs/{own}/statistics/finish.log",
    conda:
        ENVIRONMENT
    resources:
        **size.planning.resources,
    params:
        request=surveys.statistics_options,
        code=code_of("finish_statistics", "massmap.report.statistics"),
    script:
        "../scripts/finish_statistics.py"


rule forecast_batch:
    """Simulate and measure a batch of skies in one cosmology."""
    output:
        "results/forecast/vectors/{point}/{batch}.npz",
    log:
        "results/logs/forecast/{point}/{batch}.log",
    wildcard_constraints:
        point=one_of(FORECAST_POINTS),
    conda:
        ENVIRONMENT
    resources:
        **size.forecast.resources,
    params:
        survey=lambda wildcards: settings.forecast_survey,
        code=forecast_code,
    script:
        "../scripts/forecast_batch.py"


rule fisher_errors:
    """Turn them into errors on the matter density and sigma8."""
    input:
        settings.forecast_batches,
    output:
        report("results/forecast/forecast.csv", caption="../report/table.rst", category="forecast"),
    log:
        "results/logs/forecast/errors.log",
    conda:
        ENVIRONMENT
    resources:
        **size.small.resources,
    params:
        code=code_of("forecast"),
    script:
        "../scripts/forecast.py"


use rule figure as forecast_figure with:
    input:
        rules.fisher_errors.output,
    output:
        report(
            "results/forecast/forecast.png",
            caption="../report/figure.rst",
            category="forecast",
            labels={"figure": "forecast"},
        ),
        "results/forecast/forecast.pdf",
    log:
        "results/logs/forecast/figure.log",
    resources:
        **size.small.resources,
    params:
        draw="forecast.forecast",
        styles=lambda wildcards: settings.styles(),
        caption="Simulated: the errors that band powers and each map's statistics would give.",
        code=code_of("figure", "pipeline.figures.forecast"),
