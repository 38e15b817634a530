"""Distances, lensing kernels and NFW haloes."""

import sys

from massmap._moved import forward

# In release 0.1 this was a module of distances.
forward(sys.modules[__name__], "support.cosmology")
