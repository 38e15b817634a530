"""Distances, lensing kernels and NFW haloes."""
