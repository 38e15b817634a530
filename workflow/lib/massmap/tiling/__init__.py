"""Tiles that cover a wide survey, and the mosaic of their maps."""
