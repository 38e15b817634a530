"""Write COSMOS, or its stand-in, as a user's own survey would come."""

from job import running

from massmap.io.bundles import write_bundle
from massmap.io.products import Record, write_catalogue, write_shear
from pipeline import STAND_IN
from pipeline.datasets import cosmos_data
from pipeline.datasets.download import files_of

with running() as job:
    files, job.origins = files_of("cosmos", job.input.origin, job.config)
    field = cosmos_data.read(files) if files else cosmos_data.stand_in()
    write_catalogue(field.galaxies, job.output.full, simulated=not files)
    write_shear(field.bright, job.output.bright, Record(simulated=not files))
    label = None if files else STAND_IN
    write_bundle(
        job.output.field, {"clusters": field.clusters, "outline": field.outline, "label": label}
    )
