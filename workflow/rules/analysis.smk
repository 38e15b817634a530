# `massmap analyse`, as rules. Each part of a large catalogue is a job, as is each tile, each batch
# of its noise realisations, and each map.

reading = ReadingJobs(surveys, checkpoints)


rule scan_part:
    """Make the first pass over one part of a large catalogue."""
    input:
        unpack(surveys.files(*READING)),
        scratch=reading.earlier_tally,
    output:
        "results/{analysed}/work/reading/scan_{scan,[0-9]+}_{part,[0-9]+}.npz",
        "results/{analysed}/work/reading/scan_{scan,[0-9]+}_{part,[0-9]+}.hashes",
    log:
        "results/logs/{analysed}/reading/scan_{scan}_{part}.log",
    conda:
        ENVIRONMENT
    resources:
        **size.part.resources,
    params:
        request=surveys.options(*READING, "tiles"),
        listing=surveys.listing,
        code=code_of("read_part"),
    script:
        "../scripts/read_part.py"


checkpoint tally_scan:
    """Add up the parts, and say whether units or bad rows call for another pass."""
    input:
        unpack(surveys.files(*READING)),
        scratch=reading.scans,
    output:
        "results/{analysed}/work/reading/tally_{scan,[0-9]+}.json",
        "results/{analysed}/work/reading/tally_{scan,[0-9]+}.npz",
    log:
        "results/logs/{analysed}/reading/tally_{scan}.log",
    conda:
        ENVIRONMENT
    resources:
        **size.part.resources,
    params:
        request=surveys.options(*READING, "tiles"),
        listing=surveys.listing,
        code=code_of("read_part"),
    script:
        "../scripts/read_part.py"


rule bin_part:
    """Bin one part, and set its galaxies aside for the tiles."""
    input:
        unpack(surveys.files(*READING)),
        scratch=reading.last_tally,
    output:
        "results/{analysed}/work/reading/{part,[0-9]+}.runs.npy",
        "results/{analysed}/work/reading/{part,[0-9]+}.sums.npz",
        "results/{analysed}/work/reading/{part,[0-9]+}.galaxies",
    log:
        "results/logs/{analysed}/reading/bin_{part}.log",
    conda:
        ENVIRONMENT
    resources:
        **size.part.resources,
    params:
        request=surveys.options(*READING, "tiles"),
        listing=surveys.listing,
        code=code_of("read_part"),
    script:
        "../scripts/read_part.py"


rule probe_tile:
    """Measure one of the fullest tiles, for the signs and the spectrum."""
    input:
        unpack(surveys.files(*READING)),
        scratch=reading.binned,
    output:
        "results/{analysed}/work/reading/probe_{tile,[0-9]+}.npz",
    log:
        "results/logs/{analysed}/reading/probe_{tile}.log",
    conda:
        ENVIRONMENT
    resources:
        **size.part.resources,
    params:
        request=surveys.options(*READING, "tiles"),
        listing=surveys.listing,
        code=code_of("read_part"),
    script:
        "../scripts/read_part.py"


checkpoint plan_analysis:
    """Read a survey or add up its parts, settle what its tiles share, and lay them out."""
    input:
        unpack(surveys.files(*READING)),
        scratch=reading.everything,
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


rule spool_tracers:
    """Set each tile's tracers aside."""
    input:
        unpack(surveys.files("tracers")),
        plan=rules.plan_analysis.output[0],
    output:
        directory("results/{analysed}/work/tracers"),
    log:
        "results/logs/{analysed}/tracers.log",
    conda:
        ENVIRONMENT
    resources:
        **size.planning.resources,
    params:
        request=surveys.options("tracers", "power"),
        listing=surveys.listing_of_tracers,
        code=code_of("spool_tracers"),
    script:
        "../scripts/spool_tracers.py"


rule analyse_tile:
    """Map one tile, or the large scales. A tile's first batch also tests it and finds clusters."""
    input:
        unpack(surveys.files(*MAPPING, "clusters")),
        plan=rules.plan_analysis.output[0],
        scratch=surveys.spooled_tracers,
    output:
        "results/{analysed}/work/{job,[^/.]+}.npz",
    log:
        "results/logs/{analysed}/tiles/{job}.log",
    conda:
        environment_of(surveys.options("map", "input"))
    resources:
        **size.tile.resources,
    params:
        request=surveys.options(*MAPPING, "tiles", "test", "clusters", "power"),
        code=method_code("analyse_tile", surveys.options("map", "input")),
    script:
        "../scripts/analyse_tile.py"


checkpoint choose_close_ups:
    """Say which squares of sky around the strongest clusters get a map of their own."""
    input:
        unpack(surveys.files("clusters")),
        plan=rules.plan_analysis.output[0],
        jobs=lambda wildcards: surveys.jobs(wildcards, checkpoints.plan_analysis),
    output:
        "results/{analysed}/work/close_ups.json",
    log:
        "results/logs/{analysed}/close_ups.log",
    conda:
        ENVIRONMENT
    resources:
        **size.planning.resources,
    params:
        request=surveys.options("tiles", "clusters", "close_ups"),
        code=code_of("choose_close_ups"),
    script:
        "../scripts/choose_close_ups.py"


rule map_close_up:
    """Map one of them from its galaxies."""
    input:
        plan=rules.plan_analysis.output[0],
        windows=rules.choose_close_ups.output[0],
    output:
        "results/{analysed}/cluster_{number,[1-9][0-9]*}.fits",
    log:
        "results/logs/{analysed}/cluster_{number}.log",
    conda:
        ENVIRONMENT
    resources:
        **size.planning.resources,
    params:
        request=surveys.options(*ANALYSING),
        code=code_of("close_up"),
    script:
        "../scripts/close_up.py"


rule place_tile:
    """Give one tile its large scales, and its shares in the HEALPix pixels."""
    input:
        unpack(surveys.files(*ANALYSING)),
        plan=rules.plan_analysis.output[0],
        jobs=surveys.jobs_of_tile,
    output:
        directory("results/{analysed}/work/placed/{tile,[0-9]+}"),
    log:
        "results/logs/{analysed}/placed/{tile}.log",
    conda:
        ENVIRONMENT
    resources:
        **size.planning.resources,
    params:
        request=surveys.options(*ANALYSING),
        code=code_of("place_tile"),
    script:
        "../scripts/place_tile.py"


rule merge_map:
    """Test and write the whole survey's map."""
    input:
        unpack(surveys.files(*ANALYSING)),
        plan=rules.plan_analysis.output[0],
        jobs=lambda wildcards: surveys.jobs(wildcards, checkpoints.plan_analysis),
        scratch=lambda wildcards: surveys.placed(wildcards, checkpoints.plan_analysis),
    output:
        map="results/{analysed}/map.fits",
        shown="results/{analysed}/work/shown/map.npz",
    log:
        "results/logs/{analysed}/map.log",
    conda:
        ENVIRONMENT
    resources:
        **size.planning.resources,
    params:
        request=surveys.options(*ANALYSING),
        code=code_of("merge_map"),
    script:
        "../scripts/merge_map.py"


use rule merge_map as merge_bin with:
    output:
        map="results/{analysed}/map_z{bin,[1-9][0-9]*}.fits",
        shown="results/{analysed}/work/shown/map_z{bin,[1-9][0-9]*}.npz",
    log:
        "results/logs/{analysed}/map_z{bin}.log",


use rule merge_map as merge_guided with:
    output:
        map="results/{analysed}/guided.fits",
        shown="results/{analysed}/work/shown/guided.npz",
    log:
        "results/logs/{analysed}/guided.log",


use rule merge_map as merge_guided_bin with:
    output:
        map="results/{analysed}/guided_z{bin,[1-9][0-9]*}.fits",
        shown="results/{analysed}/work/shown/guided_z{bin,[1-9][0-9]*}.npz",
    log:
        "results/logs/{analysed}/guided_z{bin}.log",


rule gather_tiles:
    """Put the tiles' own maps in one folder."""
    input:
        plan=rules.plan_analysis.output[0],
        scratch=lambda wildcards: surveys.placed(wildcards, checkpoints.plan_analysis),
    output:
        directory("results/{analysed}/tiles"),
    log:
        "results/logs/{analysed}/tiles.log",
    conda:
        ENVIRONMENT
    resources:
        **size.small.resources,
    params:
        code=code_of("gather_tiles"),
    script:
        "../scripts/gather_tiles.py"


rule stack_clusters:
    """Stack the known clusters."""
    input:
        unpack(surveys.files("clusters")),
        plan=rules.plan_analysis.output[0],
        jobs=lambda wildcards: surveys.jobs(wildcards, checkpoints.plan_analysis),
    output:
        table="results/{analysed}/stack.csv",
        plot="results/{analysed}/stack.png",
    log:
        "results/logs/{analysed}/stack.log",
    conda:
        ENVIRONMENT
    resources:
        **size.planning.resources,
    params:
        request=surveys.options("tiles", "clusters"),
        code=code_of("stack_clusters"),
    script:
        "../scripts/stack_clusters.py"


rule psf_leakage:
    """Write what the PSF's leakage adds to the map."""
    input:
        plan=rules.plan_analysis.output[0],
    output:
        "results/{analysed}/psf_leakage.fits",
    log:
        "results/logs/{analysed}/psf_leakage.log",
    conda:
        ENVIRONMENT
    resources:
        **size.planning.resources,
    params:
        code=code_of("psf_leakage"),
    script:
        "../scripts/psf_leakage.py"


rule finish_analysis:
    """Run the last checks, list the clusters and write the report."""
    input:
        unpack(surveys.files(*ANALYSING)),
        plan=rules.plan_analysis.output[0],
        jobs=lambda wildcards: surveys.jobs(wildcards, checkpoints.plan_analysis),
        cluster_maps=lambda wildcards: surveys.close_ups(wildcards, checkpoints),
        scratch=lambda wildcards: surveys.products(wildcards, checkpoints.plan_analysis),
    output:
        shear="results/{analysed}/shear.fits",
        clusters=report(
            "results/{analysed}/clusters.csv", caption="../report/table.rst", category="{analysed}"
        ),
        checks="results/{analysed}/checks.json",
        report="results/{analysed}/report.html",
    log:
        "results/logs/{analysed}/finish.log",
    conda:
        ENVIRONMENT
    resources:
        **size.planning.resources,
    params:
        request=surveys.options(*ANALYSING),
        code=code_of("finish_analysis"),
    script:
        "../scripts/finish_analysis.py"


rule overlay:
    """Draw the mass as contours over the survey's image."""
    input:
        unpack(surveys.files("plot")),
        map=rules.merge_map.output.map,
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
