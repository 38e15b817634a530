"""The columns and layouts of a catalogue that would change its result, and that no option names.

massmap cannot tell whether such a column has been applied already, so it stops and asks. A column
whose values rule out what its name suggests is passed over.
"""

import re
from collections.abc import Callable

import numpy as np

from massmap.core.errors import MassmapError, warn
from massmap.core.messages import Message
from massmap.reading.columns import listed
from massmap.reading.options import CatalogueOptions
from massmap.reading.presets import PRESETS, resembled
from massmap.reading.source import Source
from massmap.support.arrays import Array

_FLAG = re.compile(r"flag|(^|_)(mask|fitclass|sel|select|zbin|tomobin)($|_)", re.I)
_WEIGHT = re.compile(r"^(?!.*(fkp|flag)).*(weight(?!ed)|(^|_)(w|wt|wgt)($|_))", re.I)
"""FKP weights serve a power spectrum, and are no completeness."""
_BIAS = re.compile(r"^(m[12]?|c[12])$|shear_bias", re.I)
_RESPONSE = re.compile(
    r"(^|_)(r_?(11|22)|r_?g[12]?)($|_)|response|d(e|g|ell)[12]?_?d(g|gamma)[12]?", re.I
)
"""A response, or a derivative of the shapes by the shear."""
_SHEARED = re.compile(r"(^|[/_])[12][pm]($|[/_])", re.I)
"""A column or table of artificially sheared galaxies."""
_CALIBRATED = re.compile(r"rinv", re.I)
"""SuperBIT names so the shapes that it has divided by their response."""
_OF_HSM = re.compile(r"hsm|regauss", re.I)
_BESIDE_HSM = ({"res", "resolution"}, {"sigmae", "sigma_e"})
"""HSM gives each distortion a resolution and an error. LoVoCCS keeps them under these names."""
_RESPONSES = (0.05, 1.5)
"""The range of a mean response. AnaCal's is about 0.3, and metacalibration's 0.5 to 1."""
_LARGEST_BIAS = 0.5
"""A column with a larger mean holds a magnitude or a colour, and no bias of the shapes."""


def _is_a_response(values: Array) -> bool:
    return bool(_RESPONSES[0] < np.median(values) < _RESPONSES[1] and np.any(values != 1))


def _is_a_bias(values: Array) -> bool:
    return bool(abs(np.median(values)) < _LARGEST_BIAS and values.any())


def _is_a_weight(values: Array) -> bool:
    return bool(np.median(values) > 0 and np.mean(values < 0) < 0.1 and np.ptp(values))


def _unused(source: Source) -> list[str]:
    used = {name.lower() for name in (*source.names.values(), *source.read_too)}
    return [name for name in source.table.columns if name.lower() not in used]


def _unused_like(
    source: Source, pattern: re.Pattern[str], could_be: Callable[[Array], bool]
) -> list[str]:
    """The unused columns whose names fit a pattern, and whose first values bear that out."""
    samples = source.first_numbers(list(filter(pattern.search, _unused(source))))
    return [name for name, values in samples.items() if values.size and could_be(values)]


def _ask(source: Source, names: list[str], kind: str, to_apply: str, to_ignore: str) -> None:
    """Stop if there are such columns, and name the options that settle it either way."""
    if names:
        raise MassmapError(
            Message(
                "{path} has what looks like {kind}, in {names}, and that would change the result. "
                "Apply it with {to_apply}, or give {to_ignore} if it is not needed.",
                path=source.path,
                kind=kind,
                names=listed(names),
                to_apply=to_apply,
                to_ignore=to_ignore,
            )
        )


def ask_about_weights(source: Source, options: CatalogueOptions) -> None:
    """Stop if a table is read without weights, and has a column that looks like them."""
    if not (options.weight or "weight" in source.names or source.weight_formula):
        names = _unused_like(source, _WEIGHT, _is_a_weight)
        _ask(source, names, "weights", Message("{--weight}"), Message("{--weight none}"))


def _ask_about_layout(source: Source) -> None:
    """Stop if the table is a known survey's, and has columns that its preset would use."""
    survey = resembled(source.table.columns)
    if survey is None:
        return
    preset = PRESETS[survey]
    if preset.distortion or preset.names_used & {name.lower() for name in _unused(source)}:
        raise MassmapError(
            Message(
                "{path} has the layout of {survey}, whose shapes need cuts or a calibration. Give "
                "{--survey} {survey} to apply them, or {--survey none} if they are not needed.",
                path=source.path,
                survey=survey,
            )
        )


def _warn_of_a_missing_calibration(source: Source) -> None:
    survey = resembled(source.table.columns)
    if survey and PRESETS[survey].m:
        warn(
            f"The columns are named as in {survey}, but those of its calibration are missing. The "
            "shapes are taken to be calibrated already.",
            about="preset",
        )


def _ask_about_distortions(source: Source) -> None:
    columns = {name.lower() for name in source.table.columns}
    if _OF_HSM.search(source.names["e1"]) or all(columns & names for names in _BESIDE_HSM):
        raise MassmapError(
            Message(
                "{path} has the columns of HSM's shapes, so {e1} is likely a distortion, which is "
                "about twice the shear. Give {--distortion}, or {--no-distortion} if it is shear.",
                path=source.path,
                e1=source.names["e1"],
            )
        )


def _ask_about_response(source: Source) -> None:
    if _CALIBRATED.search(source.names["e1"]):
        return
    names = _unused_like(source, _RESPONSE, _is_a_response)
    names += filter(_SHEARED.search, [*_unused(source), *source.beside])
    to_apply = Message("{--response} or {--survey}")
    if survey := resembled(source.table.columns):
        to_apply = Message("{--survey} {survey}", survey=survey)
    if calibrated := list(filter(_CALIBRATED.search, source.table.columns)):
        to_apply = Message(
            "{--response}, or read the calibrated {names} with {--e1} and {--e2}",
            names=listed(calibrated),
        )
    _ask(source, names, "a shear response", to_apply, Message("{--response 1}"))


def _warn_of_flags(source: Source) -> None:
    if names := _unused_like(source, _FLAG, np.any):
        warn(
            Message(
                "Some rows are marked in {names}, and no cut uses that. If the marks reject "
                "galaxies, leave those out with {--where}.",
                names=listed(names),
            ),
            about="columns",
        )


def advise(source: Source, options: CatalogueOptions, uses_sheared_steps: bool) -> None:
    """Stop at a calibration or a preset that is left unused, and warn of unused flags."""
    has_biases = options.m or options.c1 or options.c2
    calibrates = has_biases or options.response or options.distortion is not None
    is_unexplained = not (options.survey or calibrates)
    if is_unexplained:
        _ask_about_layout(source)
    if options.distortion is None and not options.has_distortions:
        _ask_about_distortions(source)
    has_response = "response1" in source.names or "response1" in source.constants
    if not (has_response or uses_sheared_steps or options.preset.steps):
        _ask_about_response(source)
    if is_unexplained:
        _warn_of_a_missing_calibration(source)
    if options.preset.caveat and options.m is None:
        warn(options.preset.caveat, about="calibration")
    if options.has_preset:
        return
    ask_about_weights(source, options)
    if not (has_biases or _CALIBRATED.search(source.names["e1"])):
        names, to_apply = _unused_like(source, _BIAS, _is_a_bias), "{--m}, {--c1} or {--c2}"
        _ask(source, names, "a bias of the shapes", Message(to_apply), Message("{--m 0}"))
    if not (options.where or options.survey_cut):
        _warn_of_flags(source)
