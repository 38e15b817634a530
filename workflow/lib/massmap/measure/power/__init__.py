"""Band powers by the pseudo-Cℓ method (Hivon et al. 2002; Nicola et al. 2021 for shear).

`bands` says what is measured, `sums` measures it on one field, and `estimate` turns the sums of all
the fields into a `BandPowers`.
"""
