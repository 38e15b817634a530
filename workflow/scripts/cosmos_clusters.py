"""Tabulate each method's signal-to-noise in the pixel of each X-ray cluster."""

import pandas as pd
from job import running

from massmap.core.masks import LONE_PIXELS, fill_mask
from massmap.io.bundles import bundled_values
from massmap.io.files import write_table
from massmap.io.products import read_map
from massmap.measure.peaks import has_noise_level, signal_to_noise

with running() as job:
    field = bundled_values(job.input.field)
    table = pd.DataFrame(field["clusters"], columns=["ra", "dec", "redshift"]).round(5)
    for mass in map(read_map, job.input.maps):
        index = mass.geometry.locate(*field["clusters"].T[:2])[0]
        snr = signal_to_noise(mass, index) if has_noise_level(mass) else None
        table[f"snr_{mass.method}"] = pd.Series(snr, table.index, float).round(2).where(index >= 0)
    table["observed"] = fill_mask(mass.geometry, mass.mask, LONE_PIXELS).flat[index] & (index >= 0)
    write_table(table, job.output[0], "label" in field)
