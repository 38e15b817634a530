# Noise realisations. Every method sees the same ones.


rule noise:
    """Draw a batch. Each seed is the experiment's plus the realisation's number."""
    input:
        case="results/{experiment}/case.npz",
    output:
        "results/{experiment}/noise/{batch}.npz",
    log:
        "results/logs/{experiment}/noise/{batch}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(batch_of_noise),
        runtime=minutes_for(batch_of_noise),
    params:
        seeds=seeds,
        code=code_of("noise"),
    script:
        "../scripts/noise.py"
