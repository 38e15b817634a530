"""The report's map in Chromium with no network, and the release as other libraries read it."""

import hashlib
import json
import re
from urllib.parse import unquote

import browser
import healpy
import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits, votable
from astropy.wcs import WCS
from matplotlib.image import imread
from runs import cli

import massmap
from massmap import MassMap, MassmapError, Plane, Request, ShearMap, Sphere, simulate
from massmap.clusters.annotate import likely_redshift, tracer_reach
from massmap.cosmology.distances import comoving_distance
from massmap.cosmology.model import DEFAULT
from massmap.release.hips import write_hips
from massmap.report.pages import write_html
from massmap.report.viewer import layers_of, viewer_of

pytestmark = [
    pytest.mark.xdist_group("viewer"),
    pytest.mark.filterwarnings("ignore::massmap.core.errors.MassmapWarning"),
]
HOSTILE = "</script><img src=x onerror=alert(1)>{"
PLANE, HALO = Plane((64, 64), 1, (0.1, -20)), (0.28, -20.15)
DRIVER = """<iframe src="%s" width="900" height="900"></iframe><script>onload = async () => {
  const frame = document.querySelector("iframe"), found = {};
  const $ = (id) => frame.contentDocument.getElementById(id);
  const pause = (ms) => new Promise((done) => setTimeout(done, ms));
  const settled = async () => { do await pause(20); while ($("sky").ariaBusy !== "false"); };
  const pointed = async (type, x, y, more = {}) => {
    const box = $("sky").getBoundingClientRect();
    const kind = type === "wheel" ? WheelEvent : PointerEvent;
    const at = { clientX: box.left + x * box.width, clientY: box.top + y * box.height };
    $("sky").dispatchEvent(new kind(type, { ...at, ...more }));
    await settled();
    return { ...$("readout").dataset };
  };
  const probed = async () => {
    const values = [];
    for (let i = 1; i < 12; i++) {
      values.push(await pointed("pointermove", .3 + i / 31, (i * 5 %% 12) / 12));
    }
    return values;
  };
  const address = async () => { await pause(150); return frame.contentWindow.location.hash; };
  await settled();
  %s
  document.title = escape(JSON.stringify(found));
}</script>"""


def driven(page, steps, address=""):
    (outer := page.with_name("driver.html")).write_text(DRIVER % (page.name + address, steps))
    shown, console = browser.opened(outer, "--allow-file-access-from-files")
    assert console == []
    text = re.search("<title>(.*?)</title>", shown)[1]
    return json.loads(unquote(re.sub("%u(....)", r"\\u\1", text), "latin-1"))


def probes(found):
    return pd.DataFrame(found).astype(float).to_numpy().T


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("viewer")
    x, y = PLANE.projection.wcs.world_to_pixel_values(*HALO)
    rows, columns = np.indices(PLANE.shape)
    kappa = 0.3 / (1 + ((columns - x) ** 2 + (rows - y) ** 2) / 2)
    variance = np.where((columns < x - 1) & (abs(rows - y) < 3), np.inf, 0.02**2)
    ShearMap(PLANE.shear_of(kappa), variance, PLANE).realisation(0).write(folder / "shear.fits")
    known = {"name": [HOSTILE, "Empty"], "ra": [HALO[0], 359.9], "dec": [HALO[1], -19.8], "z": 0.3}
    pd.DataFrame(known).to_csv(folder / "known.csv", index=False)
    request = Request(input=folder / "shear.fits", known=folder / "known.csv", source_redshift=1)
    massmap.analyse(request.but(structure=False, threads=1), folder / "out")
    return folder


def test_a_flat_field_across_ra_zero_is_explored(folder):
    found = driven(
        folder / "out/report.html",
        """found.first = await address(); found.e = await probed();
        await pointed("wheel", .4, .4, { deltaY: -200, ctrlKey: true });
        $("layer").value = "kappa_b"; $("layer").onchange(); await settled();
        found.b = await probed(); found.zoomed = await address();
        const rows = () => [...$("clusters").tBodies[0].rows];
        rows()[0].click(); await settled(); found.picked = await address();
        found.profile = !$("profile").hidden; found.chosen = $("chosen").textContent;
        frame.contentWindow.location.reload();
        await new Promise((done) => frame.onload = done); await settled();
        found.reloaded = await address(); found.layer = $("layer").value;
        $("place").value = "empty";
        $("search").onsubmit(new Event("submit")); await settled(); found.named = await address();
        $("place").value = "00:01:07.2 -20:09:00"; $("search").onsubmit(new Event("submit"));
        await settled(); await pointed("click", .5, .5); found.clicked = rows()[0].className;
        $("sky").onkeydown(new KeyboardEvent("keydown", { key: "ArrowUp" }));
        found.north = await address();
        $("clusters").querySelectorAll("th button")[4].click();
        found.sorted = rows().map((row) => row.cells[0].textContent);
        $("filter").value = "empty"; $("filter").oninput();
        found.hidden = rows().map((row) => row.hidden);
        found.images = frame.contentDocument.querySelectorAll("img[src=x]").length;""",
    )
    with fits.open(folder / "out/map.fits") as hdus:
        for part in "eb":
            ra, dec, values = probes(found[part])
            hdu = hdus[f"KAPPA_{part.upper()}"]
            seen = np.isfinite(values)
            stored = hdu.data[WCS(hdu.header).world_to_array_index_values(ra[seen], dec[seen])]
            assert seen.sum() > 6 and values[seen] == pytest.approx(stored, abs=1e-5)
    view = {
        name: dict(pair.split("=") for pair in found[name][1:].split("&"))
        for name in ("first", "zoomed", "picked", "reloaded", "named", "north")
    }
    assert float(view["zoomed"]["fov"]) < 0.7 * float(view["first"]["fov"])
    assert view["picked"] == view["reloaded"] and found["layer"] == "kappa_b"
    assert (view["picked"]["ra"], view["named"]["cluster"]) == ("0.28", "2")
    assert float(view["north"]["dec"]) > HALO[1] + 0.01 and found["clicked"] == "chosen"
    assert found["profile"] and found["chosen"] == f"Cluster 1 {HOSTILE}" and not found["images"]
    assert found["sorted"] == ["2", "1"] and found["hidden"] == [False, True]


def test_each_control_does_what_it_shows(folder):
    found = driven(
        folder / "out/report.html",
        """const go = async (text) => {
          $("place").value = text; $("search").onsubmit(new Event("submit")); await settled();
          return $("search-message").textContent;
        };
        const type = async (id, value) => {
          $(id).value = value; $(id).onchange(); await settled();
          return [$("low").value, $("high").value, $("limits-message").textContent];
        };
        found.usual = [$("low").value, $("high").value];
        await type("low", 0.5); found.typed = await type("high", 0.7);
        found.emptied = await type("low", ""); found.kept = await address();
        $("usual").onclick(); found.reset = [$("low").value, $("high").value];
        found.before = await pointed("pointermove", .1, .2);
        const start = await address();
        await pointed("wheel", .1, .2, { deltaY: -200 });
        $("sky").onkeydown(new KeyboardEvent("keydown", { key: "ArrowLeft", altKey: true }));
        found.still = start === await address();
        const zoomIn = () => pointed("wheel", .1, .2, { deltaY: -200, ctrlKey: true });
        for (let i = 0; i < 12; i++) await zoomIn();
        found.after = await pointed("pointermove", .1, .2);
        found.said = [];
        for (const text of ["25:61:00 -24:99:00", "50 50", "Cluster 7", "0.1 -19.9", "Cluster 2"]) {
          found.said.push(await go(text));
        }
        found.row = $("row").textContent;
        const column = [...$("column").options].find((option) => option.text === "S/N");
        $("column").value = column.value; $("filter").value = ">10"; $("filter").oninput();
        found.hidden = [...$("clusters").tBodies[0].rows].map((row) => row.hidden);
        found.links = [...frame.contentDocument.querySelectorAll("nav a")].map(
          (link) => $(link.hash.slice(1)).textContent === link.textContent);""",
    )
    assert found["typed"] == ["0.5", "0.7", ""] and "low=0.5&high=0.7" in found["kept"]
    assert found["emptied"] == ["0.5", "0.7", "Give a number."] and found["reset"] == found["usual"]
    before, after = (probes([found[name]])[:2, 0] for name in ("before", "after"))
    assert found["still"] and after == pytest.approx(before, abs=2e-3)  # half a screen pixel
    said = zip(["below 60", "outside the survey", "no cluster 7"], found["said"], strict=False)
    assert all(words in message for words, message in said) and found["said"][3:] == ["", ""]
    assert "Empty" in found["row"] and found["hidden"] == [False, True]
    assert len(found["links"]) > 8 and all(found["links"])


def test_go_to_reads_every_form_that_astropy_writes(folder):
    rng = np.random.default_rng(0)
    places = SkyCoord(rng.uniform(0, 360, 40), rng.uniform(-90, 90, 40), unit="deg")
    places = SkyCoord(
        [*places, SkyCoord(1e-5, -0.3, unit="deg"), SkyCoord(359.99, 0.01, unit="deg")]
    )
    forms = [places.to_string(style, precision=6) for style in ("decimal", "dms", "hmsdms")]
    forms += [places.to_string("hmsdms", sep=sep) for sep in (":", " ")]
    forms += [
        places.to_string(style, format=name, precision=4)
        for style in ("dms", "hmsdms")
        for name in ("unicode", "latex")
    ]
    forms.append([f"{p.ra.to_string('hour', sep=':')} {p.dec.deg}" for p in places])
    forms.append([f"RA {p.ra.deg}°, Dec {p.dec.deg}°" for p in places])
    faulty = ["1 2 3", "10 91", "361 0", "86:45:30 -26:00:00", "5.5h10m 3d", "1h 2h"]
    found = driven(
        folder / "out/report.html",
        f"""const read = frame.contentWindow.positionIn;
        found.places = {json.dumps(forms)}.map((form) => form.map(read));
        found.refused = {json.dumps(faulty)}.map((text) => {{
          try {{ return read(text); }} catch (error) {{ return error.name; }} }});""",
    )
    for form, read in zip(forms, found["places"], strict=True):
        assert SkyCoord(read, unit="deg").separation(places).arcsec.max() < 0.01, form[0]
    assert found["refused"] == ["RangeError"] * len(faulty)


@pytest.mark.parametrize("centre", [(0, 42), (100, -89.5)])
def test_a_fine_sphere_loads_only_what_is_in_view(tmp_path, centre):
    sphere = Sphere(1024)
    pixels = healpy.query_disc(1024, healpy.ang2vec(*centre, lonlat=True), np.radians(25))
    kappa = np.zeros(sphere.map_shape, "f4")
    kappa[pixels] = np.random.default_rng(0).normal(0, 0.01, pixels.size)
    mass = MassMap(kappa, 0 * kappa, kappa != 0, sphere, "wiener")
    (beside := tmp_path / "report_files").mkdir()
    viewer = viewer_of([lambda: layers_of(mass, "", "All")], pd.DataFrame(), beside, 1)
    (template := tmp_path / "only.html").write_text(
        '{% extends "base.html" %}{% block body %}{% include "viewer.html" %}'
        '<script type="application/json" id="viewer-data">{{ viewer.data | tojson }}</script>'
        "<script>{{ viewer.script | safe }}</script>{% endblock %}"
    )
    write_html(template, tmp_path / "page.html", title="", command="", viewer=viewer)
    steps = "found.e = await probed();"
    blocks = sorted((tmp_path / "report_files").glob("kappa_e-0-*"))
    near = healpy.query_disc(1024, healpy.ang2vec(*centre, lonlat=True), np.radians(3))
    x, y, face = healpy.pix2xyf(1024, near)
    wanted = {f"kappa_e-0-{f}-{a}-{b}.js" for f, a, b in zip(face, x // 256, y // 256, strict=True)}
    for path in (tmp_path / "report_files").iterdir():  # to load any of these is then an error
        if path.name not in wanted:
            path.write_text("console.log('loaded')")
    address = f"#ra={centre[0]}&dec={centre[1]}&fov=2"
    ra, dec, values = probes(driven(tmp_path / "page.html", steps, address)["e"])
    assert values == pytest.approx(kappa[healpy.ang2pix(1024, ra, dec, lonlat=True)], abs=2e-6)
    assert len(blocks) > 3 * len(wanted)


def test_the_tables(folder):
    clusters, tests = (pd.read_csv(folder / f"out/{n}.csv") for n in ("clusters", "null_tests"))
    assert 0.05 < clusters.masked_share[0] < 0.4
    assert tests.check.tolist() == ["b_mode", "mean_shape", "mean_shape"]
    assert np.all((abs(tests.value) < 3 * tests.error) & (tests.p_value > 0.003))


def hips_image(folder, wcs, side):
    from reproject import reproject_interp
    from reproject.hips import hips_as_dask_array

    array, theirs = hips_as_dask_array(folder)
    return reproject_interp((array, theirs), wcs, (side, side), order="nearest-neighbor")[0]


def test_the_release_as_other_libraries_read_it(folder):
    from mocpy import MOC

    printed = cli("export", folder / "out", "-o", release := folder / "release")
    mass = massmap.read_map(folder / "out/map.fits")
    area = MOC.from_fits(release / "footprint.fits").sky_fraction * 4 * np.pi
    assert area == pytest.approx(mass.mask.sum() * PLANE.pixel_area, rel=0.01)
    image = hips_image(release / "hips/kappa_e", mass.wcs, 64)
    assert np.nanargmax(image) == mass.e.argmax() and np.nanmax(image) == mass.e.max()
    rows, columns = np.nonzero(imread(release / "hips/kappa_e/Norder3/Allsky.png")[..., 3])
    drawn = set(rows // 64 * 27 + columns // 64)
    assert healpy.ang2pix(8, *HALO, nest=True, lonlat=True) in drawn and len(drawn) < 5
    for path in (release / "hips/kappa_e").glob("Norder*/*/*.fits"):
        opaque = imread(path.with_suffix(".png"))[..., 3] > 0
        assert np.array_equal(opaque[::-1], np.isfinite(fits.getdata(path)))
    assert votable.validate(str(release / "clusters.vot"), output=None).endswith(
        "no violations.\n\n"
    )
    table = votable.parse_single_table(release / "clusters.vot").to_table()
    assert table["name"][0] == HOSTILE and table["m200"].unit == units.solMass
    assert SkyCoord(table["ra"], table["dec"])[0].separation(SkyCoord(*HALO, unit="deg")).deg < 1e-6
    assert (release / "clusters.reg").read_text().count("{") == 2 and "hips/" in printed
    sums = dict(
        line.split("  ")[::-1] for line in (release / "SHA256SUMS").read_text().splitlines()
    )
    assert all(hashlib.sha256((release / n).read_bytes()).hexdigest() == s for n, s in sums.items())
    assert (
        "shear.fits" in sums
        and "README.md" in sums
        and sums["footprint.fits"] in (release / "README.md").read_text()
    )

    (release / "mine.txt").touch()
    massmap.export(folder / "out", release, overwrite=True)
    assert (release / "mine.txt").exists()
    with pytest.raises(MassmapError, match="holds the analysis"):
        massmap.export(folder / "out", folder, overwrite=True)
    with pytest.raises(MassmapError, match="finished analysis"):
        massmap.export(folder, folder / "other")


def test_a_spheres_hips_has_its_own_pixels(tmp_path):
    sphere = Sphere(64)
    kappa = np.random.default_rng(0).normal(size=sphere.map_shape).astype("f4")
    mass = MassMap(kappa, 0 * kappa, simulate.cap(sphere, 0, 300) > 0, sphere, "wiener")
    write_hips(next(layers_of(mass, "", "All")), tmp_path, {})
    plane = Plane((16, 16), 30, (30, -40))
    image, pixels = hips_image(tmp_path, plane.projection.wcs, 16), np.arange(256)
    seen = np.isfinite(image.ravel())
    assert np.mean(image.ravel()[seen] == kappa[sphere.pixel_at(*plane.sky(pixels[seen]))]) > 0.99
    assert seen.sum() > 100


def test_minima_are_the_peaks_of_the_negative(folder):
    mass = massmap.read_map(folder / "out/map.fits")
    negative = MassMap(-mass.e, mass.b, mass.mask, mass.geometry, mass.method, rms=mass.rms)
    cli("peaks", folder / "out/map.fits", "-o", folder / "voids.csv", "--minima", "--min-snr", 1)
    voids, peaks = pd.read_csv(folder / "voids.csv"), massmap.find_peaks(negative, 1)
    assert len(voids) > 2 and np.allclose(voids, peaks * [1, 1, -1, -1])


def tracers_about(rng, redshift, members):
    """Distances and photometric redshifts: a clustered field of 3 an arcmin², and the members."""
    radius = tracer_reach(DEFAULT)
    count = rng.poisson(3 * np.pi * radius**2)
    place = radius * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    z = 0.5 * rng.gamma(2, size=count) ** (2 / 3)
    groups = rng.integers(count // 12, size=count // 3)  # a third lie in groups of about four
    size = 0.3 / comoving_distance(z[groups] + 0.02) * 3438
    place[-groups.size :] = place[groups] + size * (rng.normal(size=(groups.size, 2)) @ [1, 1j])
    z[-groups.size :] = z[groups]
    own = rng.rayleigh(0.45, members) * (1 + redshift) / comoving_distance(redshift) * 3438
    z = np.r_[z, np.full(members, redshift)]
    return np.r_[abs(place), own], z + 0.03 * (1 + z) * rng.normal(size=z.size)


def test_the_tracers_give_a_clusters_redshift_or_none():
    rng = np.random.default_rng(0)
    true = rng.uniform(0.15, 0.7, 60)
    found, empty = (
        np.array([likely_redshift(*tracers_about(rng, z, int(n / z)), DEFAULT) for z in true])
        for n in (30, 0)
    )
    assert np.isfinite(found).mean() > 0.6 and np.mean(abs(found - true) > 0.05) < 0.1
    assert np.isfinite(empty).mean() < 0.05
