"""Maps on matplotlib axes, in angles, with colour bars."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke

from massmap.core.errors import MassmapError
from massmap.core.maps import MassMap
from massmap.core.masks import fill_mask
from massmap.core.partial_maps import held_whole
from massmap.core.tracers import ASSUMPTION
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.io.files import PathLike, atomic
from massmap.support.arrays import Array
from massmap.support.words import as_plain_text, stamp_of

PAGE_WIDTH, COLUMN_WIDTH = 7.1, 3.5
"""In inches, of a two-column journal."""
KAPPA = r"$\kappa$"
_STYLE: Any = {
    "font.family": "serif",
    "font.serif": ["STIXGeneral"],
    "mathtext.fontset": "stix",
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 220,
}
_NO_DATES = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
_TICK_FORMS = ((5, "d"), (0.5, "d.d"), (0.05, "d.dd"), (0, "d.ddd"))
"""The decimals of a degree on the axes, for fields wider than each size in degrees."""
FORMATS = (".png", ".pdf", ".svg", ".jpg")


def check_format(path: PathLike) -> None:
    """Refuse a file name that is not that of a picture.

    Parameters
    ----------
    path
        The name.
    """
    if not str(path).lower().endswith(FORMATS):
        raise MassmapError(f"{path} is not a picture's name. End it with {', '.join(FORMATS)}.")


@contextmanager
def figure(
    paths: Sequence[PathLike], size: tuple[float, float], label: str = "", dpi: int | None = None
) -> Iterator[Figure]:
    """Make a figure in the house style, and save it when the block ends.

    Parameters
    ----------
    paths
        The files to save it in.
    size
        Its width and height, in inches.
    label
        A line of warning above it, such as "Simulated data".
    dpi
        The dots in an inch. By default 220.

    Yields
    ------
    matplotlib.figure.Figure
        The empty figure.
    """
    with mpl.rc_context(_STYLE):
        canvas = Figure(figsize=(size[0], size[1] + (0.2 if label else 0)), layout="constrained")
        yield canvas
        if label:
            canvas.suptitle(
                label, color="#b00020", fontsize=8.5, fontweight="bold", parse_math=False
            )
        # Laid out once for every format, which spares each a trial drawing.
        canvas.set_dpi(dpi or _STYLE["savefig.dpi"])
        if engine := canvas.get_layout_engine():
            engine.execute(canvas)
        canvas.set_layout_engine(None)
        for path in paths:
            check_format(path)
            with atomic(path) as partial:
                canvas.savefig(partial, dpi=dpi, metadata=_NO_DATES.get(partial.suffix))


def _axes_in(canvas: Figure, place: Any, projection: Any = None, **labels: str) -> Any:
    """New axes in a grid's cell, or the user's own if `place` is such."""
    if not isinstance(place, Axes):
        return canvas.add_subplot(place, projection=projection, **labels)
    if labels:
        place.set(**labels)
    return place


def _plain_sky_axes(axes: Any, plane: Plane, values: Array, style: dict[str, Any]) -> Any:
    """On a user's axes that have no WCS: offsets from the centre, with east on the left."""
    half_height, half_width = (side * plane.pixel_size / 2 for side in plane.shape)
    extent = (-half_width, half_width, -half_height, half_height)
    axes.imshow(values, origin="lower", extent=extent, **style)
    if plane.wcs:  # an image's own axes may point anywhere
        axes.set(xlabel="$x$ [arcmin]", ylabel="$y$ [arcmin]")
    else:
        axes.set(xlabel="East [arcmin]", ylabel="North [arcmin]", xlim=(half_width, -half_width))
    return axes


def _sky_axes(
    canvas: Figure, place: Any, plane: Plane, values: Array, style: dict[str, Any]
) -> Any:
    if isinstance(place, Axes) and not hasattr(place, "wcs"):
        return _plain_sky_axes(place, plane, values, style)
    wcs = plane.projection.wcs
    axes = _axes_in(canvas, place, projection=wcs)
    axes.imshow(values, origin="lower", **style)
    # East to the left.
    axes.xaxis.set_inverted(np.linalg.det(wcs.pixel_scale_matrix) > 0)
    label_sky(axes, wcs, max(plane.shape))
    return axes


def label_sky(axes: Any, wcs: Any, pixels: int) -> None:
    """Label WCS axes in degrees, to the precision that a side of this many pixels needs."""
    span = pixels * np.sqrt(abs(np.linalg.det(wcs.pixel_scale_matrix)))
    names = ("RA", "Dec") if wcs.wcs.lngtyp == "RA" else ("Galactic longitude", "Galactic latitude")
    for index, name in zip((wcs.wcs.lng, wcs.wcs.lat), names, strict=True):
        coordinate = axes.coords[index]
        coordinate.set_major_formatter(next(form for least, form in _TICK_FORMS if span > least))
        coordinate.set_ticks(number=4, size=2.5)
        coordinate.set_ticklabel(exclude_overlapping=True)
        coordinate.set_axislabel(name, minpad=0.4)


def _window(sphere: Geometry, field: Array) -> tuple[float, float, float, float] | None:
    """The RA and Dec that bound a small part of the sky, with east on the left."""
    ra, dec = sphere.sky(np.flatnonzero(field))
    ra, room = np.unique(ra.round(1)), 1 + sphere.pixel_size / 60
    gaps = np.diff(ra, append=ra[0] + 360)
    if field.mean() > 0.25 or gaps.max() < 20 or np.abs(dec).max() > 80:
        return None
    start = ra[(gaps.argmax() + 1) % ra.size]
    return start + 360 - gaps.max() + room, start - room, dec.min() - room, dec.max() + room


def _patch_axes(
    canvas: Figure, place: Any, sphere: Geometry, values: Array, style: dict[str, Any], window: Any
) -> Any:
    ra, dec = np.meshgrid(
        np.linspace(window[0], window[1], 900), np.linspace(window[2], window[3], 600)
    )
    axes = _axes_in(canvas, place, xlabel="RA", ylabel="Dec")
    picture = values[sphere.locate(ra.ravel(), dec.ravel())[0]].reshape(ra.shape)
    axes.imshow(
        picture,
        origin="lower",
        extent=window,
        aspect=1 / np.cos(np.radians(np.mean(window[2:]))),
        **style,
    )
    axes.xaxis.set_major_formatter(lambda angle, _: f"{angle % 360:g}°")
    axes.yaxis.set_major_formatter(lambda angle, _: f"{angle:g}°".replace("-", "−"))
    return axes


def panel_height(geometry: Geometry, field: Array) -> float:
    """In inches, of a map that takes half of a page's width."""
    aspect = geometry.map_shape[0] / geometry.map_shape[-1] if isinstance(geometry, Plane) else 0.45
    if not isinstance(geometry, Plane) and (window := _window(geometry, field)):
        aspect = (
            (window[3] - window[2])
            / (window[0] - window[1])
            / np.cos(np.radians(np.mean(window[2:])))
        )
    return 2.2 * float(np.clip(aspect, 0.4, 1.5)) + 0.7


def mark(axes: Any, ra: Array, dec: Array, numbered: int = 12, marker: str = "o") -> None:
    """Mark positions on a map that `show` drew, and number the first of them."""
    dec = np.where(np.abs(dec) <= 90, dec, np.nan)  # a bad row of a list has no place
    limits, frame = (axes.get_xlim(), axes.get_ylim()), axes.transData
    if hasattr(axes, "wcs"):
        from astropy.coordinates import SkyCoord

        x, y = axes.wcs.world_to_pixel(SkyCoord(ra, dec, unit="deg"))
    elif axes.name == "mollweide":
        x, y = np.radians((180 - ra) % 360 - 180), np.radians(dec)
    else:
        x, y = (ra - limits[0][1]) % 360 + limits[0][1], dec
    colour, edge = "#7dffb0", {"boxstyle": "round,pad=0.12", "fc": "k", "ec": "none", "alpha": 0.6}
    size = {"o": 9 if len(ra) < 20 else 6, "+": 4, ".": 0.8}[marker]
    axes.plot(
        x,
        y,
        marker,
        ms=size,
        mfc="none",
        mec=colour,
        mew=0.7,
        scalex=False,
        scaley=False,
        transform=frame,
    )
    for number, place in enumerate(list(zip(x, y, strict=True))[:numbered], 1):
        if all(min(ends) < v < max(ends) for v, ends in zip(place, limits, strict=True)):
            axes.annotate(
                str(number),
                place,
                (6, 5),
                textcoords="offset points",
                color=colour,
                fontsize=7,
                bbox=edge,
            )


def _flat_axes(
    canvas: Figure, place: Any, plane: Plane, values: Array, style: dict[str, Any]
) -> Any:
    step, unit = (plane.pixel_arcmin, "arcmin") if plane.pixel_arcmin else (1.0, "pixels")
    if unit == "arcmin" and step * max(plane.shape) > 300:
        step, unit = step / 60, "deg"
    axes = _axes_in(canvas, place, xlabel=f"$x$ [{unit}]", ylabel=f"$y$ [{unit}]")
    axes.imshow(
        values, origin="lower", extent=(0, plane.shape[1] * step, 0, plane.shape[0] * step), **style
    )
    return axes


def _whole_sky_axes(
    canvas: Figure, place: Any, sphere: Geometry, values: Array, style: dict[str, Any]
) -> Any:
    import healpy

    axes = _axes_in(canvas, place, projection="mollweide")
    # A picture in the projection's own plane is far quicker to draw than a mesh of the sky.
    x, y = np.meshgrid(*((np.arange(n) + 0.5) * 2 / n - 1 for n in (1200, 600)))
    angle = np.arcsin(y)
    lon, sine = np.pi * x / np.cos(angle), (2 * angle + np.sin(2 * angle)) / np.pi
    pixels = healpy.ang2pix(healpy.npix2nside(values.size), np.arccos(sine), -lon)
    image = AxesImage(
        axes,
        extent=(0, 1, 0, 1),
        transform=axes.transAxes,
        cmap=style["cmap"],
        norm=Normalize(style["vmin"], style["vmax"]),
        origin="lower",
        interpolation="nearest",
    )
    image.set_data(values[pixels])
    axes.add_image(image).set_clip_path(axes.patch)
    axes.set_xticks(np.radians([-120, -60, 0, 60, 120]), ["120°", "60°", "0°", "300°", "240°"])
    axes.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    axes.tick_params(labelsize=6.5)
    for label in axes.get_xticklabels():  # they lie on the map
        label.set(color="white", path_effects=[withStroke(linewidth=1.2, foreground="black")])
    axes.grid(color="0.8", linewidth=0.3, alpha=0.6)
    return axes


def show(
    canvas: Figure,
    place: Any,
    geometry: Geometry,
    values: Array,
    title: str,
    *,
    unit: str = KAPPA,
    limits: tuple[float, float] | None = None,
    mask: Array | None = None,
    colours: str = "inferno",
) -> Any:
    """Draw a map with its colour bar.

    Parameters
    ----------
    canvas
        The figure.
    place
        A cell of its grid, or axes to draw in.
    geometry
        The plane or sphere.
    values
        The map.
    title
        The line above it.
    unit
        The colour bar's label.
    limits
        The ends of the colour scale. By default, those of the values.
    mask
        The pixels to show. The others are grey.
    colours
        The name of a matplotlib colour map.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.
    """
    whole_numbers = values.dtype.kind in "bu"
    palette = mpl.colormaps[colours].with_extremes(bad="0.85")
    if whole_numbers:
        top = max(int(values.max()), 1)
        limits, palette = (-0.5, top + 0.5), palette.resampled(top + 1)
    shown = np.where(True if mask is None else mask, values, np.nan)
    low, high = limits or (float(np.nanmin(shown)), float(np.nanmax(shown)))
    style = {"cmap": palette, "vmin": low, "vmax": high, "interpolation": "nearest"}
    window = None if isinstance(geometry, Plane) or mask is None else _window(geometry, mask)
    if isinstance(place, Axes) and not isinstance(geometry, Plane):
        # The projection of a user's axes cannot be changed.
        window = None if place.name == "mollweide" else window or (360, 0, -90, 90)
    if isinstance(geometry, Plane):
        draw = _sky_axes if geometry.centre else _flat_axes
        axes = draw(canvas, place, geometry, shown, style)
        bar = axes.inset_axes((1.03, 0, 0.045, 1))
    elif window:
        axes = _patch_axes(canvas, place, geometry, shown, style, window)
        bar = axes.inset_axes((1.03, 0, 0.03, 1))
    else:
        axes = _whole_sky_axes(canvas, place, geometry, shown, style)
        bar = axes.inset_axes((1.03, 0.08, 0.025, 0.84))
    image = axes.images[-1]
    clipped = bool(np.nanmin(shown) < low), bool(np.nanmax(shown) > high)
    extend = {(True, True): "both", (True, False): "min", (False, True): "max"}.get(
        clipped, "neither"
    )
    canvas.colorbar(image, cax=bar, extend=extend, ticks=range(top + 1) if whole_numbers else None)
    if low < 0 < high and not whole_numbers:
        bar.axhline(0, color="white", linewidth=0.8)
    bar.set_ylabel(unit, labelpad=2)
    bar.tick_params(labelsize=7, length=2, pad=1.5)
    axes.set_title(title)
    return axes


def colour_range(values: Array, mask: Array) -> tuple[float, float]:
    """Choose ends for a colour scale that one bright peak cannot stretch.

    Parameters
    ----------
    values
        A map.
    mask
        True on the observed pixels.

    Returns
    -------
    tuple[float, float]
        The low and the high end.
    """
    low, high = np.percentile(values[mask], [0.2, 99.85])
    return float(low), float(max(high, low + 1e-6))


def method_in_words(mass: MassMap) -> str:
    """A map's method, with what it assumes."""
    return f"guided ({ASSUMPTION})" if mass.method == "guided" else as_plain_text(mass.method)


def quantity_of(mass: MassMap) -> str:
    """The symbol of what a map holds."""
    return r"$M_\mathrm{ap}$" if mass.method == "aperture_mass" else KAPPA


def plot_map(
    mass: MassMap, paths: Sequence[PathLike], simulated: bool = False, blinded: bool = False
) -> None:
    """Draw the E map beside the B map on one colour scale, and then any error maps.

    Parameters
    ----------
    mass
        A convergence map.
    paths
        The files to save the figure in.
    simulated, blinded
        Whether to label it as made from simulated data, and from blinded data.
    """
    mass = held_whole(mass)
    field = fill_mask(mass.geometry, mass.mask)
    limits, symbol = colour_range(mass.e, field), quantity_of(mass)
    panels = [(mass.e, f"{method_in_words(mass)}: E mode", symbol, limits)]
    if mass.b.any():
        panels.append((mass.b, "B mode", symbol, limits))
    if mass.light is not None and mass.residual is not None:
        panels.append((mass.light, "Light: what the galaxies predict", KAPPA, limits))
        panels.append((mass.residual, "Residual: what only the shear shows", KAPPA, limits))
    for layer, title in ((mass.rms, "Noise RMS"), (mass.std, "Posterior standard deviation")):
        if layer is not None and (snr := mass.signed_snr) is not None:
            panels.append((layer, title, symbol, colour_range(layer, field)))
            panels.append((snr, "Signal-to-noise", "S/N", colour_range(snr, mass.mask)))
    rows, columns = (len(panels) + 1) // 2, min(len(panels), 2)
    size = PAGE_WIDTH * columns / 2, rows * panel_height(mass.geometry, field)
    with figure(paths, size, stamp_of(simulated, blinded)) as canvas:
        grid = canvas.add_gridspec(rows, columns)
        for index, (values, title, unit, span) in enumerate(panels):
            show(
                canvas,
                grid[index],
                mass.geometry,
                values,
                title,
                unit=unit,
                limits=span,
                mask=field,
            )
