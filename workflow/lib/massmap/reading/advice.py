"""Warnings about columns that a catalogue has, and that the user seems to have overlooked."""

import re

from massmap.errors import warn
from massmap.messages import Message
from massmap.reading.columns import listed
from massmap.reading.options import CatalogueOptions
from massmap.reading.presets import resembled
from massmap.reading.source import Source
from massmap.support.options import flag

_FLAG = re.compile(r"flag|(^|_)(mask|fitclass|sel|select|zbin|tomobin)($|_)", re.I)
_WEIGHT = re.compile(r"^(?!.*fkp).*(weight|(^|_)(w|wt|wgt)($|_))", re.I)
"""FKP weights serve a power spectrum, and are no completeness."""
_CALIBRATION = re.compile(r"^(m[12]?|c[12])$|shear_bias|rms_e", re.I)
_RESPONSE = re.compile(
    r"(^|_)(r_?(11|22)|r_?g[12]?)($|_)|response|d(e|g|ell)[12]?_?d(g|gamma)[12]?|(^|_)[12][pm]($|_)",
    re.I,
)
"""A response, a derivative of the shapes by the shear, or a sheared measurement."""
_SHEARED_TABLE = re.compile(r"(^|[/_])[12][pm]($|[/_])", re.I)


def _warn_if_unused(source: Source, pattern: re.Pattern[str], kind: str, cure: str) -> None:
    used = {name.lower() for name in (*source.names.values(), *source.read_too)}
    unused = [
        name for name in source.table.columns if pattern.search(name) and name.lower() not in used
    ]
    if unused:
        warn(
            Message(
                "Not applied, though like a {kind} column: {names}. Give {cure} if it is needed.",
                kind=kind,
                names=listed(unused),
                cure=cure,
            ),
            about="columns",
        )


def _warn_of_an_unused_response(source: Source) -> None:
    _warn_if_unused(source, _RESPONSE, "response", Message("{--response} or {--survey}"))
    if sheared := list(filter(_SHEARED_TABLE.search, source.beside)):
        warn(
            Message(
                "The sheared tables {names} hold a response, which is not applied. Give "
                "{--survey} with no {--table}, or give {--response}.",
                names=listed(sheared[:4]),
            ),
            about="calibration",
        )


def warn_of_unused_weights(source: Source, options: CatalogueOptions) -> None:
    """Warn if a table is read without weights, and has a column that looks like them."""
    if not (options.weight or "weight" in source.names or source.weight_formula):
        _warn_if_unused(source, _WEIGHT, "weight", flag("weight"))


def advise(source: Source, options: CatalogueOptions, uses_sheared_steps: bool) -> None:
    """Warn of a preset that is not named, and of flags, weights or biases left unused."""
    if not options.survey and (survey := resembled(source.table.columns)):
        warn(
            Message(
                "This looks like a {survey} catalogue. Give {--survey} {survey} for its cuts and "
                "calibration.",
                survey=survey,
            ),
            about="preset",
        )
    if "hsm" in source.names["e1"].lower() and not options.has_distortions:
        warn(
            Message(
                "{e1} is usually a distortion, about twice the shear. Give {--distortion}.",
                e1=source.names["e1"],
            ),
            about="calibration",
        )
    has_response = "response1" in source.names or "response1" in source.constants
    if not (has_response or uses_sheared_steps):
        _warn_of_an_unused_response(source)
    if options.preset.caveat and options.m is None:
        warn(options.preset.caveat, about="calibration")
    if options.survey:
        return
    if not (options.where or options.survey_cut):
        _warn_if_unused(source, _FLAG, "flag", Message("{--where}"))
    warn_of_unused_weights(source, options)
    if not (options.m or options.response or options.c1 or options.c2):
        _warn_if_unused(
            source, _CALIBRATION, "calibration", Message("{--m}, {--response}, {--c1} or {--c2}")
        )
