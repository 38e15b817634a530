"""Which columns of a table hold what."""

import re
from fnmatch import fnmatchcase

from massmap.core.errors import MassmapError, warn
from massmap.core.messages import Message
from massmap.io.table import Table, stacked_table
from massmap.reading.options import CatalogueOptions
from massmap.support.options import flag

_SHAPES = (
    "e{} e_{} g{} g_{} gamma{} gamma_{} shear{} shear_{} eps{} epsilon{} e{}_gal e{}n_gal mcal_g{} "
    "mcal_g_{} bias_corrected_e{} autocal_e{} ishape_hsm_regauss_e{} i_hsmshaperegauss_e{} "
    "mcal_g_{}_noshear she_lensmc_g{} she_lensmc_e{}_corrected gauss_g{} gauss_g_{} wmom_g_{}"
)
_VECTORS = "e[{}] g[{}] gamma[{}] shear[{}] ellipticity[{}] g_final[{}] g_noshear[{}] mcal_g[{}]"
_PSF = (
    "psf_e{} psf_e_{} psfe{} e{}_psf e_{}_psf e{}psf psf_g{} psf_g_{} g{}_psf psf_ell{} "
    "mcal_psf_e{} mcal_psf_g{} psfrec_g{} psfrec_g_{} gauss_psf_g{} she_lensmc_psf_e{}"
)
_PSF_VECTORS = "psf_e[{}] psf_g[{}] e_psf[{}] psfrec_g[{}]"
USUAL_NAMES = {
    "psf_e1": f"{_PSF.replace('{}', '1')} {_PSF_VECTORS.replace('{}', '0')}",
    "psf_e2": f"{_PSF.replace('{}', '2')} {_PSF_VECTORS.replace('{}', '1')}",
    "ra": "ra ra_deg raj2000 ra_j2000 radeg ra_icrs ra_gal alpha alpha_j2000 alphawin_j2000 "
    "right_ascension coord_ra ira i_ra she_lensmc_ra she_lensmc_updated_ra ra_rad ra_hours",
    "dec": "dec dec_deg de_deg decdeg dej2000 decj2000 dec_j2000 dedeg de_icrs dec_gal delta "
    "delta_j2000 deltawin_j2000 declination coord_dec idec i_dec she_lensmc_dec "
    "she_lensmc_updated_dec dec_rad",
    "east": "x_arcmin x_arcsec x_deg dx_arcmin dx_arcsec ra_arcmin ra_arcsec",
    "north": "y_arcmin y_arcsec y_deg dy_arcmin dy_arcsec dec_arcmin dec_arcsec",
    "x": "x_image xwin_image x x_pix xpix",
    "y": "y_image ywin_image y y_pix ypix",
    "e1": f"{_SHAPES.replace('{}', '1')} {_VECTORS.replace('{}', '0')}",
    "e2": f"{_SHAPES.replace('{}', '2')} {_VECTORS.replace('{}', '1')}",
    "weight": "weight weights w wt wgt shear_weight shape_weight recal_weight lensfit_weight "
    "nhweight_int ishape_hsm_regauss_derived_shape_weight i_hsmshaperegauss_derived_weight "
    "w_final w_iv mcal_w_noshear she_lensmc_weight",
    "redshift": "z redshift z_b zb z_best z_phot zphot photoz photoz_best z_mean zmean_sof z_cgal "
    "z_final z_source zs",
    "spectroscopic": "z_spec zspec spec_z specz z_sp zsp z_spectro",
    "of_a_lens": "z_cl z_cluster zcl z_lens best_z z_clus zclus z_lambda zlambda zredmagic "
    "z_redmagic z_phot_median z_phot_mean dnf_z",
}
_PHRASES = {
    "ra": r"\b(r\.?a|right ascension)\b",
    "dec": r"\b(decl?|declination)\b",
    "spectroscopic": r"spec\w*[ _-]*(redshift|z\b)|\bz_?spec|redshift.*spectroscop",
    "redshift": r"redshift|\bz_?cl\b|photo-?z",
    "name": r"\b(name|id|identifier|designation)\b",
}
"""What a header may say of each, in words. A column takes the first role that fits."""
_OF_AN_ERROR = re.compile(r"\b(err|uncert|sigma|flag|number|source of|type)", re.I)
_NEEDED = ("ra", "dec", "e1", "e2")
_MISSING = {
    "ra": "position columns (found: {found}). Name them with {--ra} and {--dec}",
    "x": "pixel coordinates (found: {found}). Name them with {--ra} and {--dec}",
    "e1": "ellipticity columns (found: {found}). Name them with {--e1} and {--e2}",
    "redshift": "redshift column (found: {found}). Name it with {--redshift}",
}
_MISSING |= {"dec": _MISSING["ra"], "e2": _MISSING["e1"], "y": _MISSING["x"]}
_MISSING |= {"east": _MISSING["ra"], "north": _MISSING["ra"]}


def listed(names: list[str]) -> str:
    """Column names for a message: printable, and neither too long nor too many."""
    shown = ", ".join(name[:80] if name.isprintable() else repr(name[:80]) for name in names[:40])
    return shown + (", …" if len(names) > 40 else "")


def described_as(table: Table, column: str) -> str | None:
    """The role that the header's words give a column, if any."""
    phrase = table.header.get("phrases", {}).get(column, "")
    roles = (role for role, words in _PHRASES.items() if re.search(words, phrase, re.I))
    return None if _OF_AN_ERROR.search(phrase) else next(roles, None)


def _key(name: str) -> str:
    return name.strip().lower().replace(" ", "_")


def candidates(table: Table, role: str, given: str | None) -> list[str]:
    """The columns that could play a role: by name in any case, by number from 1, or by words."""
    if given is not None and (table.columns.count(given) == 1 or given in table.linked):
        return [given]
    wanted = USUAL_NAMES.get(role, "").split() if given is None else [given.lower()]
    found = [name for name in table.columns if _key(name) in wanted or name.lower() in wanted]
    if found or given is None:
        return found or [name for name in table.columns if described_as(table, name) == role]
    return table.columns[int(given) - 1 :][:1] if given.isdecimal() and int(given) else []


def redshift_columns(table: Table, of_lenses: bool) -> list[str]:
    """The columns to take each row's redshift from, the best first.

    Spectroscopic ones come before photometric ones.

    Of sources, several photometric estimates are left for the user to choose from.
    """
    others = candidates(table, "redshift", None)
    if of_lenses:
        order = "z redshift " + USUAL_NAMES["of_a_lens"] + " " + USUAL_NAMES["redshift"]
        ranks = {name: rank for rank, name in reversed(list(enumerate(order.split())))}
        others = list(dict.fromkeys(others + candidates(table, "of_a_lens", None)))
        others.sort(key=lambda name: ranks.get(_key(name), len(ranks)))
    elif len(others) != 1:
        return []
    return [*candidates(table, "spectroscopic", None), *others]


def find(
    path: object, table: Table, role: str, given: str | None, needed: bool = True
) -> str | None:
    """The one column that plays a role; None if it is not `needed` and there is none."""
    found = candidates(table, role, given)
    option = flag({"x": "ra", "y": "dec", "east": "ra", "north": "dec"}.get(role, role))
    if role in ("ra", "dec") and sorted(found) == [role.upper(), role]:
        message = f"The file has both {role} and {role.upper()}; {role} is used."
        warn(
            Message("{message} Choose with {option}.", message=message, option=option),
            about="columns",
        )
        return role
    if len(found) > 1:
        raise MassmapError(
            Message(
                "{path} has several candidates for {role}: {names}. Choose with {option}.",
                path=path,
                role=role,
                names=listed(found),
                option=option,
            )
        )
    if not found and given is not None:
        raise MassmapError(
            Message(
                "{path} has no column {given!r} for {option} (found: {names}).",
                path=path,
                given=given,
                option=option,
                names=listed(table.columns),
            )
        )
    if not found and needed:
        template = "{path} has no " + _MISSING[role] + "."
        raise MassmapError(Message(template, path=path, found=listed(table.columns)))
    return found[0] if found else None


def _roles_found(table: Table, options: CatalogueOptions) -> int:
    """How many of the four columns that a catalogue needs are in a table."""
    count = 0
    for role in _NEEDED:
        names = [getattr(options, role), *options.preset.columns.get(role, "").split()]
        count += any(candidates(table, role, name) for name in names)
    return count


def tables_of_places(
    path: object, tables: list[Table], options: CatalogueOptions, randoms: bool
) -> list[Table]:
    """The tables with positions that the user names; by default, all of the wanted kind."""
    if not tables:
        raise MassmapError(f"{path} holds no table. Give a catalogue.")
    if named := (options.table or "").strip("/").lower():
        chosen = [table for table in tables if fnmatchcase(table.name.strip("/").lower(), named)]
        return chosen or [choose_table(path, tables, options)]
    placed = [
        table
        for table in tables
        if candidates(table, "ra", options.ra) and candidates(table, "dec", options.dec)
    ]
    of_its_kind = [table for table in placed if ("rand" in table.name.lower()) == randoms]
    return of_its_kind or placed or tables[:1]


def choose_table(path: object, tables: list[Table], options: CatalogueOptions) -> Table:
    """The table that the user or the preset names, or the only one with positions and shapes."""
    if not tables:
        raise MassmapError(f"{path} holds no table. Give a catalogue, or binned shear.")
    pattern = options.preset.stacked if options.table is None else ""
    if pattern and (whole := stacked_table(tables, pattern)):
        return whole
    if named := options.table or options.preset.table:
        for table in tables:
            its_names = table.name.strip("/").lower(), str(table.header.get("HDU"))
            if named.strip("/").lower() in its_names:
                return table
    names = listed([table.name for table in tables])
    found = [_roles_found(table, options) for table in tables]
    if max(found) < len(_NEEDED) and (lost := tables[0].header.get("lost")):
        raise MassmapError(f"{path} links {lost[0]} to a file that is missing. Put it beside this.")
    if options.table is not None:
        raise MassmapError(f"{path} has no table {options.table!r} (found: {names}).")
    if found.count(len(_NEEDED)) > 1:
        raise MassmapError(
            Message(
                "{path} holds several catalogues (tables: {names}). Choose with {--table} or "
                "{--survey}.",
                path=path,
                names=names,
            )
        )
    return tables[found.index(max(found))]
