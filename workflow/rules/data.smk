# From published files, or their stand-ins, to each experiment's truth and noise-free shear.


rule origin:
    """Record whether the data are published or simulated."""
    output:
        record="results/data/origin.json",
        credits=table("results/data/credits.csv", "Data and credits"),
    log:
        "results/logs/data/origin.log",
    priority: FIRST
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **size.small.resources,
    params:
        origin=lambda wildcards: experiments.origin,
    script:
        "../scripts/origin.py"


rule dataset:
    """Fetch, verify and read a data set, or simulate it. Runs where the network is."""
    input:
        origin=rules.origin.output.record,
    output:
        "results/data/{dataset}.dataset.npz",
    log:
        "results/logs/data/{dataset}.log",
    wildcard_constraints:
        dataset=one_of(DATASETS),
    priority: FIRST
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **size.small.resources,
    params:
        checksums=lambda wildcards: experiments.checksums(wildcards.dataset),
        code=code_of("dataset"),
    script:
        "../scripts/dataset.py"


rule cosmos_data:
    """The same for COSMOS: its catalogue, its binned bright sample and its clusters."""
    input:
        origin=rules.origin.output.record,
    output:
        full="results/data/cosmos_full.fits",
        bright="results/data/cosmos_bright.fits",
        field="results/cosmos/field.npz",
    log:
        "results/logs/data/cosmos.log",
    priority: FIRST
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **size.small.resources,
    params:
        checksums=experiments.checksums("cosmos"),
        code=code_of("cosmos_data"),
    script:
        "../scripts/cosmos_data.py"


rule bullet_data:
    """The same for the Bullet cluster: its raw catalogue and its X-ray gas."""
    input:
        origin=rules.origin.output.record,
    output:
        shear="results/data/bullet_shear.dat",
        gas="results/data/bullet_gas.fits",
    log:
        "results/logs/data/bullet.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **size.small.resources,
    params:
        checksums=experiments.checksums("bullet"),
        code=code_of("bullet_data"),
    script:
        "../scripts/bullet_data.py"


rule case:
    """Lens a true map, or bin a simulated catalogue, and give it a mask and a variance."""
    input:
        unpack(experiments.case_inputs),
    output:
        "results/{experiment}/case.npz",
    log:
        "results/logs/{experiment}/case.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    resources:
        **size.one_map.resources,
    params:
        case=lambda wildcards: settings.case(wildcards.experiment),
        own_maps=experiments.own_maps_entry,
        listing=experiments.listing(experiments.case_inputs),
        code=code_of("case"),
    script:
        "../scripts/case.py"


rule inference_data:
    """Simulate the galaxies of `snakemake inference`."""
    output:
        "results/data/inference.fits",
    log:
        "results/logs/data/inference.log",
    conda:
        ENVIRONMENT
    resources:
        **size.small.resources,
    params:
        code=code_of("inference_data"),
    script:
        "../scripts/inference_data.py"
