"""Draw an analysed survey's mass over its image."""

from pathlib import Path

import pandas as pd
from job import running

from massmap.io.products import is_simulated
from massmap.report.overlay import plot_overlay
from massmap.tiling.tile_files import map_under

with running() as job:
    (image,), table = job.input.image, pd.read_csv(job.input.clusters)
    mass = map_under(image, Path(job.input.map).parent)
    plot_overlay(mass, image, list(job.output), is_simulated(job.input.map), table)
