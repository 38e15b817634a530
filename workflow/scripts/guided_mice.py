"""Score guided maps against MICE's true convergence."""

from job import running

from massmap.io.bundles import bundled_values
from massmap.io.files import write_table
from pipeline.experiments import guided

with running() as job:
    dataset = bundled_values(job.input[0])
    if stand_in := "label" in dataset:
        dataset = guided.simulated_galaxies()
    rows = guided.error_rows(dataset, job.params.sigmas, job.params.realisations)
    write_table(rows.assign(data="simulated" if stand_in else "as given"), job.output[0], digits=6)
