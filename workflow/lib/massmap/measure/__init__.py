"""What is measured on shear and on maps."""
