import numpy as np
import pytest
from skies import survey

import massmap
from massmap import MassmapWarning, Plane, ShearMap, simulate

PLANE = Plane((96, 96), 0.3)


def cluster(height, sigma=0.004):
    """An NFW halo on pixels, and its reduced shear."""
    y, x = np.mgrid[-48:48, -48:48]
    kappa = PLANE.smooth(simulate.nfw_lens(x + 0.5 + 1j * (y + 0.5), 4, 1)[0], 1)
    kappa -= np.median(kappa)
    kappa *= height / kappa.max()
    return kappa, ShearMap(PLANE.shear_of(kappa) / (1 - kappa), sigma**2, PLANE).realisation(0)


@pytest.mark.parametrize("height", [0.3, 0.6])
@pytest.mark.parametrize("method", ["kaiser_squires", "mcalens", "fast_mcalens"])
def test_a_core_comes_back(method, height):
    kappa, g = cluster(height)
    core = kappa > 0.7 * height
    mass = massmap.reconstruct(g, method, reduced_shear=True)
    assert mass.e[core].mean() == pytest.approx(kappa[core].mean(), rel=0.05)
    with pytest.warns(MassmapWarning, match="`reduced_shear`"):
        linear = massmap.reconstruct(g, method)
    assert (linear.e - np.median(linear.e))[core].mean() > 1.05 * kappa[core].mean()


def test_a_weak_field_is_no_worse():
    kappa, shear = survey(Plane((64, 64), 2.0))
    noise = shear.gamma - shear.geometry.shear_of(kappa)
    g = shear.with_gamma(shear.geometry.shear_of(kappa) / (1 - kappa) + noise)
    maps = (massmap.reconstruct(g, "wiener", reduced_shear=on) for on in (True, False))
    on, off = (np.std((mass.e - kappa)[g.mask]) for mass in maps)
    assert on < 1.005 * off


def test_the_floor_is_named():
    kappa = cluster(0.97)[0]
    g = ShearMap(PLANE.shear_of(kappa) / np.maximum(1 - kappa, 0.2), 0.004**2, PLANE)
    with pytest.warns(MassmapWarning, match="floor of 0.2"):
        massmap.reconstruct(g.realisation(0), "fast_mcalens", reduced_shear=True)
