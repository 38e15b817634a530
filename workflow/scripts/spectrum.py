"""Estimate the agnostic spectrum of an experiment's example shear."""

import numpy as np
from job import running

from massmap.core.spectrum import Spectrum
from massmap.io.bundles import write_bundle
from massmap.methods.agnostic import agnostic_spectrum
from pipeline.experiments.case import Case

with running() as job:
    case = Case.load(job.input.case, job.threads)
    geometry, estimate = case.geometry, agnostic_spectrum(case.example, seed=job.params.seed)
    rings = np.arange(estimate.raw.size)
    true = (case.spectrum or Spectrum.of(case.truth)).at(rings, geometry)
    spectra = {"raw": estimate.raw, "noise": estimate.noise, "fit": estimate.spectrum.power}
    axis = {"ell": rings * geometry.multipole_per_ring, "last_ring": geometry.last_ring}
    write_bundle(job.output[0], spectra | axis | {"true": true, "pixel_area": geometry.pixel_area})
