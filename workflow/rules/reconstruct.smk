# Maps of the experiments.


rule spectrum:
    """Estimate the paper's agnostic spectrum, and the noise spectrum that it subtracts."""
    input:
        case="results/{experiment}/case.npz",
    output:
        "results/{experiment}/spectrum.npz",
    log:
        "results/logs/{experiment}/spectrum.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: size.maps(11).threads
    resources:
        **size.maps(11).resources,
    params:
        seed=lambda wildcards: settings.entry(wildcards.experiment)["seed"],
        code=code_of("spectrum"),
    script:
        "../scripts/spectrum.py"


rule reconstruct:
    """Map a batch of realisations, and keep their scores."""
    input:
        unpack(experiments.method_inputs),
        case="results/{experiment}/case.npz",
        noise="results/{experiment}/noise/{batch}.npz",
    output:
        scores="results/{experiment}/scores/{method}/{batch}.npz",
        times="results/{experiment}/times/{method}/{batch}.npz",
    log:
        "results/logs/{experiment}/{method}/{batch}.log",
    priority: size.solving.priority
    conda:
        environment_of(experiments.method)
    threads: size.solving.threads
    resources:
        **size.solving.resources,
    params:
        method=experiments.method,
        sigmas=settings["sigmas"],
        code=method_code("reconstruct", experiments.method),
    script:
        "../scripts/reconstruct.py"


rule example:
    """Map the one realisation that the figures show."""
    input:
        unpack(experiments.method_inputs),
        case="results/{experiment}/case.npz",
    output:
        "results/{experiment}/maps/{method}.fits",
    log:
        "results/logs/{experiment}/{method}/example.log",
    priority: size.solving.priority
    conda:
        environment_of(experiments.method)
    threads: size.solving.threads
    resources:
        **size.solving.resources,
    params:
        method=experiments.example,
        seed=lambda wildcards: settings.entry(wildcards.experiment)["seed"],
        code=method_code("example", experiments.method),
    script:
        "../scripts/example.py"
