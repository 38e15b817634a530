"""The public shape catalogues, each as a declaration of its facts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

SHEAR_STEP = 0.02
"""The shear between a `p` step and its `m` step."""


@dataclass(frozen=True, kw_only=True)
class Steps:
    """The selections of artificially sheared galaxies, as expressions.

    In each, {step} is 1p, 1m, 2p or 2m, {STEP} its capitals, and {j} the component. The slope of
    their mean `shape` is the whole response, or with `selection` the part to add to --response.
    """

    keep: str
    shape: str
    weight: str = "{weight}"
    bins: tuple[str, ...] = ()
    selection: bool = False


@dataclass(frozen=True, kw_only=True)
class Preset:
    """`options` are defaults for a request, and `cut` its selection.

    `signature` names columns that mark a file as this survey's. A galaxy's bin, from 1, is the
    first of the expressions `bins` that the file allows, or follows from `z_edges`, open below and
    closed above. `m` is by bin, in per cent; `m_elsewhere` replaces it where its cut holds.
    """

    signature: str
    options: Mapping[str, Any] = field(default_factory=dict)
    cut: str = ""
    bins: tuple[str, ...] = ()
    bin_count: int = 0
    z_edges: tuple[float, ...] = ()
    m: tuple[float, ...] = ()
    m_elsewhere: tuple[str, tuple[float, ...]] | None = None
    subtract_mean: bool = False
    steps: Steps | None = None


def _columns(names: str, convention: str | None, **others: Any) -> dict[str, Any]:
    roles = zip(("ra", "dec", "e1", "e2", "weight"), names.split(), strict=False)
    return dict(roles) | {"convention": convention} | others


def _by_index(start: str) -> str:
    return " + ".join(f"{n} * `index/{start}_bin{n}`" for n in range(1, 5))


_HSM = "i_hsmshaperegauss_"
PRESETS = {
    "des-y3": Preset(
        signature="e_1 e_2 R11 R22",
        options=_columns(
            "ra dec e_1 e_2 weight", "west", response="R11,R22", table="catalog/metacal/unsheared"
        ),
        cut="`index/select`",
        bins=("`catalog/sompz/unsheared/bhat` + 1", _by_index("select"), "bhat + 1"),
        bin_count=4,
        m=(-0.63, -1.98, -2.41, -3.69),
        subtract_mean=True,
        steps=Steps(
            keep="`index/select_{step}`",
            shape="e_{j}",
            weight="`catalog/metacal/sheared_{step}/weight`",
            bins=("`catalog/sompz/sheared_{step}/bhat` + 1", _by_index("select_{step}")),
            selection=True,
        ),
    ),
    "kids-1000": Preset(
        signature="ALPHA_J2000 SG_FLAG Z_B",
        options=_columns("ALPHA_J2000 DELTA_J2000 e1 e2 weight", "west", redshift="Z_B"),
        cut="SG_FLAG == 1",
        bin_count=5,
        z_edges=(0.1, 0.3, 0.5, 0.7, 0.9, 1.2),
        m=(-0.9, -1.1, -1.5, 0.2, 0.7),
        subtract_mean=True,
    ),
    "kids-legacy": Preset(
        signature="RAJ2000 TOMOBIN",
        options=_columns("RAJ2000 DECJ2000 e1 e2 weight", "west"),
        bins=("TOMOBIN",),
        bin_count=6,
        m=(-2.3, -1.6, -1.1, 2.0, 3.0, 4.5),
    ),
    "hsc-y3": Preset(
        signature=f"{_HSM}e1",
        options=_columns(
            f"i_ra i_dec {_HSM}e1 {_HSM}e2 {_HSM}derived_weight",
            "east",
            distortion=True,
            e_rms=f"{_HSM}derived_rms_e",
            **{name: f"{_HSM}derived_shear_bias_{name}" for name in ("m", "c1", "c2")},
        ),
        cut="b_mode_mask == 1",
        bins=("hsc_y3_zbin",),
        bin_count=4,
    ),
    "decade": Preset(
        signature="MCAL_G_1_NOSHEAR",
        options=_columns("RA DEC MCAL_G_1_NOSHEAR MCAL_G_2_NOSHEAR MCAL_W_NOSHEAR", "west"),
        bins=("MCAL_SEL_NOSHEAR",),
        bin_count=4,
        m=(-0.92, -1.90, -4.00, -3.73),
        m_elsewhere=("separation(RA, DEC, 193, 27) > 90", (-1.33, -2.26, -3.67, -5.72)),
        steps=Steps(
            keep="MCAL_SEL_{STEP} > 0",
            shape="MCAL_G_{j}_{STEP}",
            weight="MCAL_W_{STEP}",
            bins=("MCAL_SEL_{STEP}",),
        ),
    ),
    "cfhtlens": Preset(
        signature="ALPHA_J2000 fitclass m c2",
        options=_columns("ALPHA_J2000 DELTA_J2000 e1 e2 weight", None, m="m", c2="c2"),
        cut="fitclass == 0 and MASK <= 1",
    ),
    "metadetect": Preset(
        signature="metaStep",
        options=_columns("ra dec gauss_g1 gauss_g2", None),
        cut="metaStep == 'ns' and gauss_flags == 0",
        steps=Steps(keep="metaStep == '{step}' and gauss_flags == 0", shape="{e}"),
    ),
    "euclid": Preset(
        signature="SHE_LENSMC_G1",
        options=_columns(
            " ".join(
                f"SHE_LENSMC_{n}" for n in ("UPDATED_RA", "UPDATED_DEC", "G1", "G2", "WEIGHT")
            ),
            None,
        ),
    ),
    "unions": Preset(signature="e1 w_iv", options=_columns("RA Dec e1 e2 w_iv", None)),
}


def resembled(columns: list[str]) -> str | None:
    """The survey whose catalogue has these columns."""
    held = {name.lower() for name in columns}
    return next((n for n, p in PRESETS.items() if {*p.signature.lower().split()} <= held), None)
