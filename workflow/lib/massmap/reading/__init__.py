"""From a user's catalogue or images to calibrated galaxies and shear."""
