"""Which columns of a table hold what."""

from massmap.errors import MassmapError
from massmap.io.table import Table
from massmap.survey.request import Request

_SHAPES = (
    "e{} e_{} g{} g_{} gamma{} gamma_{} shear{} shear_{} eps{} epsilon{} e{}_gal e{}n_gal mcal_g{} "
    "mcal_g_{} bias_corrected_e{} autocal_e{} ishape_hsm_regauss_e{} i_hsmshaperegauss_e{}"
)
USUAL_NAMES = {
    "ra": "ra ra_deg raj2000 ra_j2000 radeg ra_icrs ra_gal alpha alpha_j2000 alphawin_j2000 "
    "right_ascension coord_ra ira i_ra",
    "dec": "dec dec_deg dej2000 decj2000 dec_j2000 dedeg de_icrs dec_gal delta delta_j2000 "
    "deltawin_j2000 declination coord_dec idec i_dec",
    "e1": _SHAPES.replace("{}", "1"),
    "e2": _SHAPES.replace("{}", "2"),
    "weight": "weight weights w wt wgt shear_weight shape_weight recal_weight lensfit_weight "
    "nhweight_int ishape_hsm_regauss_derived_shape_weight i_hsmshaperegauss_derived_weight",
    "redshift": "z redshift z_b zb z_best z_phot zphot photoz photoz_best z_mean zmean_sof z_cgal",
}
CALIBRATION_NAMES = (
    "m m1 m2 c1 c2 r11 r22 r_11 r_22 ishape_hsm_regauss_derived_shear_bias_m "
    "i_hsmshaperegauss_derived_shear_bias_m"
)
_MISSING = {
    "ra": "position columns (found: {}). Name them with --ra and --dec",
    "e1": "ellipticity columns (found: {}). Name them with --e1 and --e2",
    "redshift": "redshift column (found: {}). Name it with --redshift",
}
_MISSING |= {"dec": _MISSING["ra"], "e2": _MISSING["e1"]}


def _listed(names: list[str]) -> str:
    shown = ", ".join(name if name.isprintable() else repr(name) for name in names[:40])
    return shown + (", …" if len(names) > 40 else "")


def candidates(table: Table, role: str, given: str | None) -> list[str]:
    """The columns that could play a role, in any case."""
    if given is not None and table.columns.count(given) == 1:
        return [given]
    wanted = USUAL_NAMES.get(role, "").split() if given is None else [given.lower()]
    return [
        name
        for name in table.columns
        if name.strip().lower().replace(" ", "_") in wanted or name.lower() in wanted
    ]


def find(
    path: object, table: Table, role: str, given: str | None, needed: bool = True
) -> str | None:
    """The one column that plays a role; None if it is not `needed` and there is none."""
    found, flag = candidates(table, role, given), "--" + role.replace("_", "-")
    if len(found) > 1:
        raise MassmapError(
            f"{path} has several candidates for {role}: {_listed(found)}. Choose with {flag}."
        )
    if not found and given is not None:
        raise MassmapError(
            f"{path} has no column {given!r} for {flag} (found: {_listed(table.columns)})."
        )
    if not found and needed:
        raise MassmapError(f"{path} has no {_MISSING[role].format(_listed(table.columns))}.")
    return found[0] if found else None


def choose_table(path: object, tables: list[Table], columns: Request) -> Table:
    """The table that was asked for, or the only one with positions and shapes."""
    if not tables:
        raise MassmapError(
            f"{path} holds no table. For binned shear in separate files, give --gamma2 and "
            "--variance or --counts too."
        )
    names = _listed([table.name for table in tables])
    if columns.table is not None:
        wanted = str(columns.table).strip("/").lower()
        for table in tables:
            if wanted in (table.name.strip("/").lower(), str(table.header.get("HDU"))):
                return table
        raise MassmapError(f"{path} has no table {columns.table!r} (found: {names}).")
    roles = ("ra", "dec", "e1", "e2")
    scores = [sum(bool(candidates(t, r, getattr(columns, r))) for r in roles) for t in tables]
    if scores.count(len(roles)) > 1:
        raise MassmapError(
            f"{path} holds several catalogues (tables: {names}). Choose with --table."
        )
    return tables[scores.index(max(scores))]
