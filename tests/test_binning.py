import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skies import distance, gaussian_lens

import massmap
from massmap import Catalogue, MassmapError, MassmapWarning, Plane
from massmap.support.conventions import CONVENTIONS


def lens_map(centre):
    shear = massmap.bin_catalogue(
        gaussian_lens(centre, 5, 45, 200_000), Plane((64, 64), 1.5, centre, pad=16)
    )
    return massmap.kaiser_squires(shear, smoothing=1)


@pytest.mark.parametrize("centre", [(120, -88), (0, 0), (359.9, 45), (10, 90), (200, -89.9)])
def test_a_lens_looks_the_same_anywhere(centre):
    mass, at_equator = lens_map(centre), lens_map((120, 0))
    assert distance(mass.e, at_equator.e) < 0.01
    assert np.abs(mass.b).max() < 0.02 * mass.e.max()
    assert mass.e.max() == pytest.approx(0.1 * 25 / (25 + 1.5**2), rel=0.06)


@given(st.floats(0, 360), st.floats(-90, 90))
def test_projection_and_rotation_are_astropys(ra0, dec0):
    projection = Plane((50, 80), 10, (ra0, dec0)).projection
    x, y = np.random.default_rng(0).uniform(0, 49, (2, 50))
    places = projection.wcs.pixel_to_world(x, y)
    ours = projection.to_pixels(places.ra.deg, places.dec.deg)
    assert np.allclose(ours[:2], [x, y], atol=1e-5)
    from astropy import units

    north = projection.wcs.world_to_pixel(
        places.directional_offset_by(0 * units.deg, 1e-3 * units.deg)
    )
    step = (north[0] - x) + 1j * (north[1] - y)
    assert np.allclose(1j * ours[2], step / np.abs(step), atol=0.01)


def test_a_pixel_has_the_weighted_mean_its_variance_and_a_count():
    galaxies = Catalogue(
        [10, 10], [0, 0], [0.1, 0.4], [0.2, -0.1], weight=[1, 2], convention="west"
    )
    shear = massmap.bin_catalogue(galaxies, Plane((3, 3), 1, (10, 0)), shape_noise=0.3)
    assert shear.gamma[1, 1] == pytest.approx(0.3 + 0j, abs=1e-7)
    assert shear.variance[1, 1] == pytest.approx(0.09 * 5 / 9)
    assert shear.counts[1, 1] == 2 and shear.mask.sum() == 1


@pytest.mark.parametrize(
    ("convention", "gamma"),
    [("east", 1 + 2j), ("west", 1 - 2j), ("iau", -1 + 2j), ("healpix", -1 - 2j)],
)
def test_conventions(convention, gamma):
    assert convention in CONVENTIONS
    galaxies = Catalogue([10], [0], [0.1], [0.2], convention=convention)
    assert massmap.bin_catalogue(galaxies, Plane((3, 3), 1, (10, 0))).gamma[1, 1] == pytest.approx(
        gamma / 10
    )


def test_noise_realisations_have_the_stated_variance_and_no_signal():
    rng, lens = np.random.default_rng(0), gaussian_lens((10, 0), 5, 15, 20_000, height=0.3)
    noise = rng.normal(0, 0.3, (2, len(lens)))
    galaxies = Catalogue(
        lens.ra,
        lens.dec,
        lens.e1 + noise[0],
        lens.e2 + noise[1],
        weight=rng.random(len(lens)),
        convention="east",
    )
    shear = massmap.bin_catalogue(galaxies, Plane((32, 32), 1, (10, 0)))
    whitened = np.array([shear.noise(seed)[shear.mask] for seed in range(20)]) / np.sqrt(
        shear.variance[shear.mask]
    )
    assert whitened.real.std() == pytest.approx(1, rel=0.03)
    assert whitened.mean(axis=0).real.std() == pytest.approx(20**-0.5, rel=0.1)


@pytest.mark.parametrize("weights", ["inverse variance", "arbitrary", "with a floor"])
def test_chi_squared_is_one_at_a_galaxy_a_pixel(weights):
    rng, plane = np.random.default_rng(0), Plane((200, 200), 0.2, (10, 0))
    ra, dec = plane.projection.to_sky(*rng.uniform(-0.49, 199.49, (2, 40_000)))
    weight = rng.lognormal(0, 1, ra.size) + 0.2
    variance = {
        "inverse variance": 0.05 / weight,
        "arbitrary": 0.08,
        "with a floor": 0.04 + 0.03 / weight,
    }
    e1, e2 = np.sqrt(variance[weights]) * rng.normal(size=(2, ra.size))
    shear = massmap.bin_catalogue(
        Catalogue(ra, dec, e1, e2, weight=weight, convention="west"), plane
    )
    chi2 = (np.abs(shear.gamma) ** 2 / shear.variance / 2)[shear.mask]
    assert chi2.mean() == pytest.approx(1, abs=0.02)
    assert [np.mean(chi2 > x) for x in (1, 3, 5)] == pytest.approx(np.exp([-1, -3, -5]), rel=0.2)


def test_rows_with_nan_are_dropped_and_counted():
    with pytest.warns(MassmapWarning, match="Dropped 1 of 3 rows"):
        assert (
            len(Catalogue([1, 2, 3], [0, 0, 0], [0, np.nan, 0], [0, 0, 0], convention="west")) == 2
        )


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (([], [], [], []), {}, "empty"),
        (([1, 2], [1], [1], [1]), {}, "differ in length"),
        (([1], [1], [1], [1]), {"weight": [-1]}, "negative"),
        (([1], [150], [1], [1]), {}, "not swapped"),
        (([10, 50], [0, 0], [1, 1], [1, 1]), {}, "on the sphere"),
        (([15], [0], [1], [1]), {}, "No galaxy falls"),
    ],
)
def test_bad_input(columns, options, message):
    with pytest.raises(MassmapError, match=message):
        massmap.bin_catalogue(
            Catalogue(*columns, convention="west", **options), Plane((8, 8), 1, (10, 0))
        )
