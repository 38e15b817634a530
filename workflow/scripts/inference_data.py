"""Write the simulated catalogue of `snakemake inference`: 18 deg², in three redshift bins."""

from job import running

from massmap.cosmology.model import DEFAULT
from massmap.geometry.plane import Plane
from massmap.simulate.shells import aligned_galaxies

with running() as job:
    plane = Plane((64, 64), 4, (30, -30))
    galaxies = aligned_galaxies(plane, [0.2, 0.6, 1.0, 2.0], DEFAULT, seed=1, alignment=0.5)
    galaxies.write(job.output[0], simulated=True)
