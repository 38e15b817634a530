"""Write the zCOSMOS galaxies, or their stand-in."""

import shutil

from job import running

from massmap.io.files import atomic
from massmap.io.products import write_columns
from pipeline.datasets.cosmos_data import stand_in_tracers
from pipeline.datasets.download import files_of

with running() as job:
    files, job.origins = files_of("zcosmos", job.input.origin, job.config)
    if files:
        with atomic(job.output[0]) as copy:
            shutil.copyfile(files["galaxies"], copy)
    else:
        write_columns(stand_in_tracers(), job.output[0], simulated=True)
