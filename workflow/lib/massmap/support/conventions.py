"""The four ways in which catalogues sign their ellipticities."""

CONVENTIONS = {"east": (1, 1), "west": (1, -1), "iau": (-1, 1), "healpix": (-1, -1)}
"""The signs that turn (e1, e2) into (γ₁, γ₂) on axes with x east and y north."""

LEAST_DENOMINATOR = 0.2
"""The least 1 - κ in the reduced shear γ/(1 - κ): the models do not describe strong lensing."""
FEWEST_REALISATIONS = 64
"""A default RMS map has at least this many realisations, which give each pixel's RMS to 9%.
With half as many, an RMS that is low by chance would lift seven times as many pixels past 5.5σ."""
