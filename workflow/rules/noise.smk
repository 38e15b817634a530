# Noise realisations. Every method sees the same ones.


rule noise:
    """Draw a batch. Each seed is the experiment's plus the realisation's number."""
    input:
        unpack(experiments.own_truth),
        case="results/{experiment}/case.npz",
    output:
        "results/{experiment}/noise/{batch}.npz",
    log:
        "results/logs/{experiment}/noise/{batch}.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    resources:
        **size.noise.resources,
    params:
        seeds=experiments.seeds,
        own_maps=experiments.own_maps_entry,
        code=code_of("noise"),
    script:
        "../scripts/noise.py"
