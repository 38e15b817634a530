# Training a network for an experiment's mask and noise. Needs the learned extra.


learning = settings["learned"]
training = size.maps(learning["steps"] / 2, held=40 * learning["maps"] + 8000)
training_set = size.maps(learning["maps"], held=40 * learning["maps"])


rule training_skies:
    """Simulate true maps, or cut them from the user's own."""
    input:
        case="results/{experiment}/case.npz",
        maps=experiments.own_maps,
    output:
        temp("results/learned/{experiment}/skies.npz"),
    log:
        "results/logs/learned/{experiment}/skies.log",
    conda:
        LEARNED_ENVIRONMENT
    resources:
        **training_set.resources,
    params:
        folder=lambda wildcards: learning["folder"],
        listing=experiments.listing(experiments.own_maps),
        maps=learning["maps"],
        validation=learning["validation"],
        seed=learning["seed"],
        code=code_of("training_skies"),
    script:
        "../scripts/training_skies.py"


rule training_shear:
    """Add the survey's mask and noise."""
    input:
        case="results/{experiment}/case.npz",
        skies=rules.training_skies.output[0],
    output:
        temp("results/learned/{experiment}/shear.npz"),
    log:
        "results/logs/learned/{experiment}/shear.log",
    conda:
        ENVIRONMENT
    resources:
        **training_set.resources,
    params:
        seed=learning["seed"],
        code=code_of("training_shear"),
    script:
        "../scripts/training_shear.py"


rule starting_maps:
    """Run Wiener or MCALens on each."""
    input:
        case="results/{experiment}/case.npz",
        shear=rules.training_shear.output[0],
    output:
        temp("results/learned/{experiment}/{start}/maps.npz"),
    log:
        "results/logs/learned/{experiment}/{start}/maps.log",
    conda:
        ENVIRONMENT
    threads: training_set.threads
    resources:
        **training_set.resources,
    params:
        code=code_of("starting_maps"),
    script:
        "../scripts/starting_maps.py"


rule train:
    """Train a network."""
    input:
        case="results/{experiment}/case.npz",
        maps=rules.starting_maps.output[0],
    output:
        model="results/learned/{experiment}/{start}/model.safetensors",
        losses="results/learned/{experiment}/{start}/losses.csv",
    log:
        "results/logs/learned/{experiment}/{start}/train.log",
    conda:
        LEARNED_ENVIRONMENT
    resources:
        **training.resources,
    params:
        steps=learning["steps"],
        validation=learning["validation"],
        seed=learning["seed"],
        simulated=not learning["folder"],
        code=code_of("train"),
    script:
        "../scripts/train.py"


use rule figure as loss_figure with:
    input:
        rules.train.output.losses,
    output:
        drawn(
            "results/learned/{experiment}/{start}/losses",
            "learned",
            "losses, {experiment}, from {start}",
        ),
    log:
        "results/logs/learned/{experiment}/{start}/losses.log",
    resources:
        **size.small.resources,
    params:
        draw="comparison.losses",
        caption="The loss on the training patches and on the held-out maps.",
        code=code_of("figure", "pipeline.figures.comparison"),


rule amplitude:
    """Test the networks on skies of another amplitude."""
    input:
        case="results/{experiment}/case.npz",
        models=expand(rules.train.output.model, start=learning["starts"], allow_missing=True),
    output:
        "results/learned/{experiment}/amplitude.csv",
    log:
        "results/logs/learned/{experiment}/amplitude.log",
    conda:
        LEARNED_ENVIRONMENT
    resources:
        **size.maps(35 * learning["test_maps"] * len(learning["amplitudes"]), held=8000).resources,
    params:
        starts=learning["starts"],
        amplitudes=learning["amplitudes"],
        maps=learning["test_maps"],
        seed=learning["seed"],
        code=code_of("amplitude", *(METHODS[m] for m in ("learned", "mcalens", "posterior"))),
    script:
        "../scripts/amplitude.py"
