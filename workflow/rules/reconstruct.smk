# Maps of the experiments.


rule spectrum:
    """Estimate the paper's agnostic spectrum, and the noise spectrum that it subtracts."""
    input:
        case="results/{experiment}/case.npz",
    output:
        "results/{experiment}/spectrum.npz",
    log:
        "results/logs/{experiment}/spectrum.log",
    conda:
        ENVIRONMENT
    threads: threads_for(many_maps(11))
    resources:
        mem_mb=memory_for(many_maps(11)),
        runtime=minutes_for(many_maps(11)),
    params:
        seed=lambda wildcards: settings.entry(wildcards.experiment)["seed"],
        code=code_of("spectrum"),
    script:
        "../scripts/spectrum.py"


rule reconstruct:
    """Map a batch of realisations, and keep their scores."""
    input:
        unpack(method_inputs),
        case="results/{experiment}/case.npz",
        noise="results/{experiment}/noise/{batch}.npz",
    output:
        scores="results/{experiment}/scores/{method}/{batch}.npz",
        times="results/{experiment}/times/{method}/{batch}.npz",
    log:
        "results/logs/{experiment}/{method}/{batch}.log",
    conda:
        ENVIRONMENT
    threads: threads_for(solving)
    resources:
        mem_mb=memory_for(solving),
        runtime=minutes_for(solving),
    params:
        method=method_of,
        sigmas=settings["sigmas"],
        code=method_code("reconstruct"),
    script:
        "../scripts/reconstruct.py"


rule example:
    """Map the one realisation that the figures show."""
    input:
        unpack(method_inputs),
        case="results/{experiment}/case.npz",
    output:
        "results/{experiment}/maps/{method}.fits",
    log:
        "results/logs/{experiment}/{method}/example.log",
    conda:
        ENVIRONMENT
    threads: threads_for(solving)
    resources:
        mem_mb=memory_for(solving),
        runtime=minutes_for(solving),
    params:
        method=example_options,
        seed=lambda wildcards: settings.entry(wildcards.experiment)["seed"],
        code=method_code("example"),
    script:
        "../scripts/example.py"
