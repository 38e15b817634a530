"""The cosmology, distances, NFW haloes and theory spectra."""
