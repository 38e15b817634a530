"""Score joint against separate maps of redshift bins, on the light cone or a DES-like sky."""

from job import running

from massmap.io.bundles import bundled_values, write_bundle
from massmap.io.files import write_table
from pipeline.experiments import tomography

with running() as job:
    dataset, count = bundled_values(job.input[0]), job.params.realisations
    if cone := job.wildcards.sky == "light_cone":
        skies = [tomography.light_cone(dataset)] * count
    else:
        skies = [tomography.des_like(dataset, job.params.nside, seed) for seed in range(count)]
    table, example = tomography.scored(skies)
    write_table(table, job.output.table, "label" in dataset or not cone, digits=4)
    write_bundle(
        job.output.maps,
        example | {"label": dataset.get("label", ""), "pixel": dataset.get("pixel")},
    )
