"""The four ways in which catalogues sign their ellipticities."""

CONVENTIONS = {"east": (1, 1), "west": (1, -1), "iau": (-1, 1), "healpix": (-1, -1)}
"""The signs that turn (e1, e2) into (γ₁, γ₂) on axes with x east and y north."""

LEAST_DENOMINATOR = 0.2
"""The least 1 - κ in the reduced shear γ/(1 - κ): the models do not describe strong lensing."""
