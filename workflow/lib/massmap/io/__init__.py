"""Files: catalogues, binned shear, spectra and maps."""
