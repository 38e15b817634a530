# Figures, each as PNG and PDF.


rule figure:
    """Draw one of the paper's figures."""
    input:
        figure_inputs,
    output:
        report(
            "results/figures/{figure}.png",
            caption="../report/figure.rst",
            category=lambda wildcards: FIGURES[wildcards.figure].experiment,
            labels={"figure": "{figure}"},
        ),
        "results/figures/{figure}.pdf",
    log:
        "results/logs/figures/{figure}.log",
    wildcard_constraints:
        figure=one_of(FIGURES),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(one_map),
        runtime=minutes_for(one_map),
    params:
        draw=lambda wildcards: FIGURES[wildcards.figure].draw,
        caption=lambda wildcards: FIGURES[wildcards.figure].caption,
        code=lambda wildcards: figure_code(FIGURES[wildcards.figure].draw)(wildcards),
    script:
        "../scripts/figure.py"


rule error_figure:
    """Draw any experiment's error curves."""
    input:
        "results/{experiment}/case.npz",
        "results/{experiment}/errors.csv",
    output:
        report(
            "results/{experiment}/errors.png",
            caption="../report/figure.rst",
            category="{experiment}",
            labels={"figure": "errors"},
        ),
        "results/{experiment}/errors.pdf",
    log:
        "results/logs/{experiment}/error_figure.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(one_map),
        runtime=minutes_for(one_map),
    params:
        draw="curves.errors",
        caption="The error against the smoothing scale, with its scatter between realisations.",
        code=figure_code("curves"),
    script:
        "../scripts/figure.py"


rule comparison_figure:
    """Draw the methods side by side."""
    input:
        rules.comparison.output,
    output:
        report(
            "results/{table}/comparison.png",
            caption="../report/figure.rst",
            category="{table}",
            labels={"figure": "comparison"},
        ),
        "results/{table}/comparison.pdf",
    log:
        "results/logs/{table}/figure.log",
    wildcard_constraints:
        table="compare|learned",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(small),
        runtime=minutes_for(small),
    params:
        draw="comparison.comparison",
        caption="Each method's error against scale, its peaks, and its correlation and time.",
        code=figure_code("comparison"),
    script:
        "../scripts/figure.py"
