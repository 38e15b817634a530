"""Suites in redshift bins, the statistics, the simulator, and the noise of rotated galaxies."""

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from helpers import forward, realism
from runs import cli, configure, snakemake
from scipy import ndimage

import massmap
from massmap import MassmapError, Plane, Request, ShearMap, Sphere
from massmap.cosmology.distances import REDSHIFTS
from massmap.cosmology.model import DEFAULT
from massmap.cosmology.theory import ccl_model
from massmap.io.simulations import list_simulations, read_simulation
from massmap.measure.statistics.scale import Layout, Scale
from massmap.measure.statistics.table import TABLE
from massmap.measure.summary import Choice, Summariser, snr_edges
from massmap.simulate.forward import RotatedNoise
from massmap.simulate.shells import aligned_galaxies

RNG = np.random.default_rng(0)
SMALL = Plane((24, 24), 4, (30, -30))


def scale_of(values, geometry):
    neighbours = geometry.neighbours(np.arange(values.size)).astype(np.int32)
    return Scale(values.ravel().astype("f4"), Layout(neighbours, snr_edges(-2, 2, 4)))


def test_each_statistic_against_scipy():
    values = ndimage.gaussian_filter(RNG.normal(size=(40, 40)), 1)
    scale = scale_of(values := (values / values.std()).astype("f4"), Plane((40, 40)))
    found = {n: each.code.measure(scale) for n, each in TABLE.items() if not each.of_shear}
    assert all(len(v) == len(TABLE[n].code.entries(scale.layout.edges)) for n, v in found.items())
    edges = [-99, -1, 0, 1, 99]
    lowest = values == ndimage.minimum_filter(values, 3, mode="nearest")
    assert found["minima"].tolist() == np.histogram(values[lowest], edges)[0].tolist()
    assert found["pdf"] == pytest.approx(np.histogram(values, edges)[0] / values.size)
    assert found["moments"][0] == pytest.approx(values.var(), rel=1e-5)
    area, boundary, euler = np.rint(found["minkowski"].reshape(3, 3) * values.size)
    for index, above in enumerate(values >= edge for edge in edges[1:-1]):
        holes = ndimage.label(np.pad(~above, 1, constant_values=True))[1] - 1
        assert euler[index] == ndimage.label(above, np.ones((3, 3)))[1] - holes
        outside = ndimage.convolve(1 * ~above, np.ones((3, 3), int), mode="constant")
        assert (area[index], boundary[index]) == (above.sum(), outside[above].sum())


def test_the_whole_sphere_has_an_euler_number_of_two():
    scale = scale_of(5 + RNG.random(768), Sphere(8))
    assert TABLE["minkowski"].code.measure(scale)[-1] * 768 == pytest.approx(2)


@pytest.mark.parametrize("method", ["kaiser_squires", "wiener"])
def test_the_rings_of_a_footprint_give_the_whole_skys_coefficients(method):
    sphere = Sphere(32)
    variance = np.where(massmap.simulate.cap(sphere, 0, 4400) > 0, 1e-6, np.inf)
    shear = ShearMap(np.zeros(variance.size, complex), variance, sphere).realisation(0)
    summariser = Summariser([shear], method, [massmap.simulate.lensing_spectrum()], {}, Choice())
    kappa = massmap.reconstruct(shear, method, massmap.simulate.lensing_spectrum()).e
    whole = sphere.starlet.decompose(kappa)[:4, summariser._pixels[0]]
    error = np.abs(summariser._mapped_details(shear, 0) - whole).max(axis=1)
    assert np.all(error < 0.02 * whole.std(axis=1))


@pytest.mark.parametrize(("geometry", "alignment"), [(Plane((128, 128), 2), 0), (Sphere(32), 2)])
def test_the_skies_have_ccls_spectra_with_alignments(geometry, alignment):
    import pyccl

    nz = [np.exp(-(((REDSHIFTS - z) / 0.2) ** 2)) for z in (0.5, 1.1)]
    nz, rng = [each / each.sum() for each in nz], np.random.default_rng(0)
    bias = REDSHIFTS, np.full(REDSHIFTS.size, float(alignment))
    model = ccl_model(DEFAULT)
    tracers = [pyccl.WeakLensingTracer(model, dndz=(REDSHIFTS, n), ia_bias=bias) for n in nz]
    shells = realism.shells_for(geometry, nz, DEFAULT, alignment)
    skies = [shells.projected(rng)[0] for _ in range(60)]
    rings = np.arange(20, geometry.last_ring - 5)
    for i, j in ((0, 0), (0, 1), (1, 1)):
        theory = pyccl.angular_cl(
            model, tracers[i], tracers[j], rings * geometry.multipole_per_ring
        )
        plus, minus = (
            np.mean([massmap.Spectrum.of(k[i] + s * k[j], geometry).power for k in skies], axis=0)
            for s in (1, -1)
        )
        measured = (plus - minus)[rings] / 4 * geometry.pixel_area
        assert np.mean(measured / theory) == pytest.approx(1, abs=0.1), (i, j)


def test_the_noise_is_that_of_rotated_galaxies():
    galaxies = aligned_galaxies(SMALL, [0.5, 1], DEFAULT, 0, density=3)
    shear = massmap.bin_catalogue(galaxies, SMALL)
    noise, rng = RotatedNoise.of([galaxies], shear), np.random.default_rng(0)
    assert noise.full.size and noise.pixels.size
    ours = np.mean([np.abs(noise.draw(SMALL.shape, rng)) ** 2 for _ in range(150)], axis=0)
    rotated = (massmap.bin_catalogue(galaxies.rotated(seed), SMALL).gamma for seed in range(60))
    ratio = (np.mean(np.abs(list(rotated)) ** 2, axis=0) / np.where(ours, ours, 1))[shear.mask]
    assert ratio.mean() == pytest.approx(1, abs=0.025) and ratio.std() < 0.17


def test_published_layouts(tmp_path):
    rows = []
    for number, matter in enumerate((0.25, 0.35)):
        folder = tmp_path / f"CosmoGrid/grid/cosmo_00000{number}/perm_0000"
        folder.mkdir(parents=True)
        rows.append((matter, 0.8, -1, f"CosmoGrid/raw/grid/cosmo_00000{number}/"))
        for kind in ("nobaryons", "baryonified"):
            with h5py.File(folder / f"projected_probes_maps_{kind}512.h5", "w") as file:
                for probe, n in np.ndindex(2, 4):
                    name = f"{('kg', 'ia')[probe]}/stage3_lensing{n + 1}"
                    file[name] = np.full(192, 0.01 * n - 0.1 * probe)
        for z in (0.5, 1.0):
            name = (
                f"MassiveNuS/convergence_gal_mnv0.10000_om{matter:.5f}_As2.1000/Maps{10 * z:02.0f}"
            )
            (folder := tmp_path / name).mkdir(parents=True)
            header = fits.Header({"ANGLE": 3.5, "Z": z})
            fits.writeto(folder / f"WLconv_z{z:.2f}_0001r.fits", np.full((16, 16), z / 9), header)
    with h5py.File(tmp_path / "CosmoGrid/CosmoGridV1_metainfo.h5", "w") as file:
        kinds = [("Om", "f8"), ("s8", "f8"), ("w0", "f8"), ("path_par", "S60")]
        file["parameters/grid"] = np.array(rows, kinds)
    root = str(tmp_path / "CosmoGrid")
    with pytest.raises(MassmapError, match="with baryons and without"):
        list_simulations(root, "kg/stage3_lensing{bin}")
    suite = list_simulations(root, "*nobaryons*::kg/stage3_lensing{bin}", "ia/stage3_lensing{bin}")
    assert suite.names == ["Omega_m", "sigma8", "w0"] and suite.parameters[1, 0] == 0.35
    found = [read_simulation(path)[0][0] for path in suite.paths(1) + suite.alignment_paths(1)]
    assert found == pytest.approx([0, 0.01, 0.02, 0.03, -0.1, -0.09, -0.08, -0.07])

    request = Request(simulations=tmp_path / "MassiveNuS/*/Maps{bin}")
    for pattern in ("Maps{bin}", request.simulation_dataset):
        suite = list_simulations(request.simulations, pattern)
        assert suite.parameters.tolist() == [[0.1, 0.25, 2.1], [0.1, 0.35, 2.1]]
        assert [9 * read_simulation(p)[0][0, 0] for p in suite.paths(0)] == pytest.approx([0.5, 1])
    folders = sorted(path.name for path in (tmp_path / "MassiveNuS").iterdir())
    table = pd.DataFrame({"file": folders[::-1], "sigma8": [0.9, 0.7]})
    table.to_csv(tmp_path / "MassiveNuS/parameters.csv", index=False)
    assert list_simulations(request.simulations, "Maps{bin}").parameters.tolist() == [[0.7], [0.9]]


@pytest.mark.filterwarnings("ignore:.* no wider than the survey", "ignore:The shear is taken with")
def test_the_bins_of_one_sky_are_not_taken_as_skies(shared, tmp_path):
    cases = shared / "cases/beside"
    request = Request(input=cases / "survey.fits", pixel=2, method="wiener", scales=2, threads=1)
    request = request.but(snr_bins=(-1, 3, 3), simulations=cases / "suite_bins")
    with pytest.raises(MassmapError, match="redshift bins"):
        massmap.map_statistics(request, tmp_path / "bins")
    control = massmap.map_statistics(
        request.but(simulations=cases / "suite_one_bin"), tmp_path / "1"
    )
    assert control.p_value < 1e-4
    with pytest.raises(MassmapError, match="4 redshift bins, and the survey 1"):
        massmap.map_statistics(request.but(simulation_dataset="{bin}"), tmp_path / "named")


def test_the_mocks_do_not_depend_on_the_signal_of_the_data(tmp_path):
    sky = Plane((48, 48), 4)
    maps = [massmap.simulate.convergence(sky, seed).kappa for seed in range(15)]
    np.save(tmp_path / "maps.npy", maps)
    vectors = []
    for gain in (0.5, 2):
        gamma = gain * sky.shear_of(maps[1])[12:36, 12:36]
        ShearMap(gamma, 1e-4, SMALL).realisation(0).write(tmp_path / "shear.fits")
        request = Request(input=tmp_path / "shear.fits", simulations=tmp_path / "maps.npy")
        request = request.but(simulation_pixel=4, scales=2, snr_bins=(0, 2, 3))
        vectors.append(massmap.map_statistics(request, tmp_path / "out", overwrite=True))
    assert np.array_equal(vectors[0].simulated, vectors[1].simulated)
    assert not np.array_equal(vectors[0].data, vectors[1].data)


@pytest.mark.long
def test_from_galaxies_to_a_posterior_by_the_workflow_and_the_commands(tmp_path):
    galaxies = aligned_galaxies(SMALL, forward.EDGES, DEFAULT, 0)
    galaxies.write(tmp_path / "cat.fits", simulated=True)
    reading = {"input": "cat.fits", "convention": "east", "pixel": 4, "z_bins": forward.EDGES}
    entry = reading | {"count": 60, "vary": {"sigma8": [0.3, 1.3], "dz2": "-0.02:0.02"}}
    entry |= {"method": "kaiser_squires", "scales": 1, "statistics": ["moments", "band_powers"]}
    entry |= {"nuisance": "m1=-0.05:0.05"}
    config = configure(tmp_path, surveys={"mine": entry})
    snakemake(tmp_path, "results/mine/inference/summary.csv", *config)
    assert "Nothing to be done" in snakemake(
        tmp_path, "results/mine/inference/summary.csv", *config
    )
    ours = tmp_path / "results/mine"
    summary = pd.read_csv(ours / "inference/summary.csv").set_index("parameter")
    assert set(summary.index) == {"sigma8", "dz2", "m1"} and "halo-model" in summary.note.sigma8
    assert abs(summary["mean"].sigma8 - 0.8) < 3 * summary["std"].sigma8 < 0.7  # prior: 0.87

    request = Request(**entry | {"input": tmp_path / "cat.fits", "simulations": ours / "suite"})
    cli(*request.command("statistics", str(tmp_path / "out")).split()[1:])
    stored = [massmap.MapStatistics.load(f / "statistics.npz") for f in (ours, tmp_path / "out")]
    assert np.array_equal(stored[0].simulated, stored[1].simulated)
    assert "moments bin 1x3 scale 0 third" in stored[0].labels and stored[0].skies == "haloes"
    flags = "--count", 2, "--vary", "Omega_m=0.2:0.4", "A_IA=0:1", "--convention", "east"
    cli("simulate", tmp_path / "cat.fits", "-o", tmp_path / "two", *flags, "--pixel", 4)
    assert list_simulations(str(tmp_path / "two")).names == ["Omega_m", "A_IA", "seed"]
