"""Fetch the Bullet cluster's raw catalogue and gas map, or simulate their stand-ins."""

import shutil

from job import running

from massmap.io.files import atomic
from massmap.io.products import write_catalogue
from pipeline.datasets import bullet
from pipeline.datasets.download import files_of

with running() as job:
    files, job.origins = files_of("bullet", job.input.origin, job.config)
    for role, path in files.items():
        with atomic(job.output[role]) as partial:
            shutil.copyfile(path, partial)
    if not files:
        galaxies, gas = bullet.stand_in()
        write_catalogue(galaxies, job.output.shear, simulated=True)
        with atomic(job.output.gas) as partial:
            gas.writeto(partial)
