"""Time GLASS on lognormal shells, and print the seconds: `run_glass.py SPECTRA.npy NSIDE`.

The file has each shell's Cℓ of the overdensity. The shells are independent, as ours are, and only
GLASS's own steps are timed.
"""

import sys
import time

import glass
import numpy as np

spectra, nside = np.load(sys.argv[1]), int(sys.argv[2])
count, none = len(spectra), np.zeros(0)
start = time.process_time()
fields = [glass.grf.Lognormal() for _ in spectra]
pairs = [spectra[i] if i == j else none for i in range(count) for j in range(i, -1, -1)]
gaussian = glass.solve_gaussian_spectra(fields, pairs)
maps = np.zeros((4, 12 * nside**2))
for shell in glass.generate(fields, gaussian, nside, ncorr=0, rng=np.random.default_rng(0)):
    maps += shell
print(time.process_time() - start)
