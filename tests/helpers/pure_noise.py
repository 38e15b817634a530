"""The signal-to-noise of default analyses of pure noise, wherever it is shown or written."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import massmap
from helpers import lenses
from massmap.report.viewer import snr_layers


def signal_to_noise(seed, tiled=False):
    """Its highest value, and its scatter. The depth is uneven, and the field has holes."""
    rng = np.random.default_rng([seed, 48])
    side = 80 if tiled else 50
    offset = lenses.scattered(rng, side, 6, holes=4)
    offset = offset[rng.random(offset.size) < 0.65 + 0.7 * offset.real / side]
    options = {"pixel": 1, "tile": 0.85} if tiled else {"pixel": 0.7}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = lenses.write(Path(folder, "cat.fits"), rng, offset, 0)
        request = massmap.Request(
            input=path, convention="west", null_test=False, structure=False, threads=1, **options
        )
        massmap.analyse(request, Path(folder, "out"))
        paths = [Path(folder, "out/map.fits"), *Path(folder).glob("out/tiles/*.fits")]
        whole, *tiles = maps = list(map(massmap.read_map, paths))
        (shown,) = snr_layers(whole)
        listed = [massmap.find_peaks(mass, 0).snr.max() for mass in maps]
        written = [np.nanmax(mass.snr) for mass in tiles or [whole]]
    return np.nanmax([np.abs(shown.values).max(), *listed, *written]), shown.values.std()
