import os
import signal
import subprocess
import sys
import time
import warnings
from collections import Counter

import healpy
import numpy as np
import pandas as pd
import pytest
from helpers import wide
from hypothesis import given
from hypothesis import strategies as st
from runs import cli
from skies import highest

import massmap
from massmap import Plane, Request, simulate
from massmap.geometry.projection import unit_vectors
from massmap.io.products import write_catalogue
from massmap.survey.spool import Spool, Spooler
from massmap.survey.tiling import Tiling

pytestmark = pytest.mark.xdist_group("tiles")


@given(st.floats(0, 360), st.floats(-90, 90), st.floats(1, 15))
def test_every_place_lies_deep_in_its_own_tile_and_all_that_hold_it_know(ra, dec, size):
    tiling, place = Tiling(size, 1), (np.array([ra]), np.array([dec]))
    own, vectors = int(tiling.owner(*place)[0]), unit_vectors(*place)
    assert np.min(tiling.inset(own, vectors)) > 0.9 * tiling.margin
    near = tiling.owner(
        *np.meshgrid(np.arange(0, 360, size / 2), np.clip(dec + size * np.arange(-2, 3), -90, 90))
    )
    holders = {t for t in np.unique(near).tolist() if np.min(tiling.inset(t, vectors)) > 1e-6}
    assert holders <= {tile for _, tiles, _ in tiling.held_alike(*place) for tile in tiles}


@pytest.mark.parametrize("centre", [(0, -40), (200, 89)])
def test_a_galaxy_is_stored_once_and_each_tile_gets_all_that_it_holds(tmp_path, centre):
    rng, tiling, count = np.random.default_rng(0), Tiling(2, 1), 5000
    ra, dec = Plane((3, 3), 1, centre).projection.to_sky(*rng.uniform(-200, 200, (2, count)))
    numbers = np.arange(count) / 2**13  # exact in single precision
    galaxies = massmap.Catalogue(ra, dec, numbers, 0 * ra, convention="east")
    with (tmp_path / "0.galaxies").open("wb") as stream:
        spooler = Spooler(stream, tiling)
        list(spooler([(galaxies, np.zeros(count, int))]))
    assert (tmp_path / "0.galaxies").stat().st_size == 17 * count
    spool = Spool(tmp_path, np.array([(0, *run) for run in spooler.runs]))
    assert spool.owned() == Counter(tiling.owner(ra, dec).tolist())
    for tile in spool.owned():
        ((held, _),) = spool.galaxies(tile, "east")
        rows = np.rint(held.e1 * 2**13).astype(int)
        assert sorted(rows) == np.flatnonzero(tiling.holds(tile, unit_vectors(ra, dec))).tolist()
        moved = unit_vectors(held.ra, held.dec) - unit_vectors(ra[rows], dec[rows])
        assert np.degrees(np.abs(moved).max()) < 1e-3 / 3600


def analysed(path, out, **options):
    with warnings.catch_warnings(action="ignore"):
        return massmap.analyse(Request(input=path, convention="west", threads=1, **options), out)


@pytest.mark.long
def test_tiles_match_one_plane(tmp_path):
    sky = Plane((400, 400), 1.0, (40, -31))
    kappa = simulate.convergence(sky, 3).kappa
    depth = np.pad(np.ones((200, 200)), 100)
    write_catalogue(
        simulate.galaxies(sky, kappa, 4, density=12, depth=depth)[0], path := tmp_path / "a.fits"
    )
    one, many = (
        analysed(
            path,
            tmp_path / name,
            pixel=1,
            centre=None if tile else sky.centre,
            tile=tile,
            null_test=False,
            close_ups=0,
            errors=8,
            source_redshift=1,  # spares the fits of the lenses' redshifts
            structure=False,
        ).clusters
        for name, tile in (("one", None), ("many", 2))
    )
    ra, dec = sky.sky(np.flatnonzero(depth))
    mass, truth = massmap.read_map(tmp_path / "one/map.fits"), kappa[100:300, 100:300]
    single = mass.geometry.interpolator(mass.e)(ra, dec).reshape(truth.shape)
    mosaic = healpy.read_map(tmp_path / "many/map.fits", partial=True)
    index, weight = healpy.get_interp_weights(healpy.get_nside(mosaic), ra, dec, lonlat=True)
    weight *= mosaic[index] > -1e9
    tiled = (np.sum(weight * mosaic[index], axis=0) / weight.sum(axis=0)).reshape(truth.shape)
    plane = Plane(truth.shape)
    for sigma in (0, 1, 2, 4, 8):
        errors = [
            plane.smooth(m - truth - np.mean(m - truth), sigma, "constant").std()
            for m in (tiled, single)
        ]
        assert errors[0] < 1.02 * errors[1]
    owner, step = (
        Tiling(2, 1).owner(ra, dec).reshape(truth.shape),
        np.diff(plane.smooth(tiled - single, 1, "constant"), axis=0),
    )
    assert step[np.diff(owner, axis=0) != 0].std() < 1.5 * step.std()
    for ours, theirs in ((one, many), (many, one)):
        sure = ours[ours.snr > 6][["ra", "dec"]].to_numpy()
        assert len(sure) and np.all(wide.matches(theirs, sure, 2).sum(axis=0) == 1)


@pytest.fixture(scope="module")
def far_apart(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fields")
    truth = wide.write_fields(
        folder / "survey", [(0, 0), (120, 89.7), (250, -50)], 100, 2, noise=0.15
    )
    cli("analyse", folder / "survey", "-o", folder / "out", *FLAGS)
    return folder, truth


FLAGS = "--tile", "3", "--pixel", "2", "--convention", "west", "--errors", "2", "--close-ups", "1"


def test_fields_across_ra_zero_and_a_pole_list_each_lens_once(far_apart):
    folder, truth = far_apart
    found = wide.matches(pd.read_csv(folder / "out/clusters.csv"), truth)
    assert found.shape == (6, 6) and np.all(found.sum(axis=0) == 1)
    kappa = healpy.read_map(folder / "out/map.fits", partial=True)
    nside, seen = healpy.get_nside(kappa), kappa != healpy.UNSEEN
    assert seen.sum() * healpy.nside2pixarea(nside, True) == pytest.approx(
        3 * (100 / 60) ** 2, rel=0.1
    )
    assert np.all(kappa[healpy.ang2pix(nside, *truth.T, lonlat=True)] > 4 * kappa[seen].std())
    close_up = massmap.read_map(folder / "out/cluster_1.fits")
    assert wide.matches(pd.DataFrame([highest(close_up)], columns=["ra", "dec"]), truth, 1).any()
    tiles = list(folder.glob("out/tiles/*"))
    assert len(tiles) >= 3 and all(massmap.read_map(path).rms.any() for path in tiles)


@pytest.mark.long
def test_a_stopped_run_leaves_nothing_half_written_and_resumes(far_apart):
    folder, out = far_apart[0], far_apart[0] / "stopped"
    words = ["analyse", folder / "survey", "-o", out, *FLAGS, "--threads", "2"]
    with subprocess.Popen(
        [sys.executable, "-m", "massmap", *words], stdout=subprocess.DEVNULL
    ) as run:
        while len(done := list(out.glob(".massmap-work/[!.]*.npz"))) < 2 and run.poll() is None:
            time.sleep(0.02)
        os.kill(run.pid, signal.SIGKILL)
    assert done and [path.name for path in out.iterdir()] == [".massmap-work"]
    assert "resuming" in cli(*words)
    for name in ("map.fits", "clusters.csv"):
        assert (out / name).read_bytes() == (folder / "out" / name).read_bytes()
