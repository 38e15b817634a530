"""`massmap cross-validate`: which method and settings suit a user's own survey."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from massmap import methods as table
from massmap.core.binning import geometry_of
from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError, announce, quietly
from massmap.core.findings import Finding
from massmap.core.maps import MassMap, ShearMap
from massmap.core.messages import Message
from massmap.core.record import Record
from massmap.core.tracers import Tracers
from massmap.measure.cross_validation import REFERENCE, Folds, block_gains, scores_of
from massmap.methods.by_name import reconstruct
from massmap.methods.options import assigned
from massmap.reading.galaxies import Chunks
from massmap.reading.survey import Survey
from massmap.support.arrays import Array
from massmap.support.progress import track
from massmap.support.units import Angle
from massmap.support.workers import in_a_fresh_process
from massmap.survey.inputs import input_kind, open_catalogue, survey_geometry
from massmap.survey.prepare import guidance, prepared
from massmap.survey.read import read_survey
from massmap.survey.request import Request

Method = str | Callable[..., Any]


def _quietly_mapped(
    mapped: Callable[[ShearMap], MassMap], shear: ShearMap
) -> tuple[Array, list[Finding]]:
    with quietly() as findings:
        return mapped(shear).e, findings


@dataclass(frozen=True)
class SplitSurvey:
    """A survey and, for each fold, the shear of the other galaxies and of its own.

    `in_memory` has any `tracers` and `nz` that are in no file.
    """

    survey: Survey
    splits: list[tuple[ShearMap, ShearMap]]
    in_memory: dict[str, Any] = field(default_factory=dict)

    def gains(self, request: Request, region: Array | None = None) -> Array:
        """The gain of the request's method, in each block of sky."""
        given = {
            name: v
            for name, v in self.in_memory.items()
            if table.takes(request.chosen_method, name)
        }
        method = request.chosen_method if "tracers" in given else request.checked_method()
        supplied = given if "tracers" in given else guidance(request, self.survey) | given

        def mapped(shear: ShearMap) -> MassMap:
            shear, spectrum = prepared(request, replace(self.survey, shear=shear))
            options = {"reduced_shear": False} | supplied | request.method_options
            if table.takes(method, "b_mode"):
                options["b_mode"] = False  # E is the same either way
            return reconstruct(shear, method, spectrum, seed=request.seed, **options)

        def afresh(shear: ShearMap) -> MassMap:
            """A user's method may keep what it has seen, and so know the next fold's noise."""
            kappa, findings = in_a_fresh_process(partial(_quietly_mapped, mapped, shear))
            announce(*findings)
            return MassMap(kappa, np.zeros_like(kappa), shear.mask, shear.geometry, method)

        return block_gains(self.splits, mapped if method in table.TABLE else afresh, region)


def split_survey(request: Request, folds: int, catalogue: Catalogue | None = None) -> SplitSurvey:
    """Read a survey once, or take its `catalogue`, and split it."""
    if catalogue is not None:
        kept = catalogue.screened()
        split = Folds(
            geometry_of(kept, request.pixel, request.nside, request.centre), folds, request.seed
        )
        split.add(kept)
        splits = split.splits(kept.convention, request.shape_noise)
        return SplitSurvey(Survey(splits[0][0], Record()), splits)
    if input_kind(request) != "catalogue":
        raise MassmapError(
            f"{request.input[0]} is binned. Folds need galaxies: give the catalogue."
        )
    with quietly() as cautions:
        files = open_catalogue(request)
        split = Folds(survey_geometry(request, files), folds, request.seed)
    announce(*cautions)

    def into_folds(chunks: Chunks) -> Chunks:
        for chunk in chunks:
            split.add(chunk[0])
            yield chunk

    survey = read_survey(request, files, into_folds)
    return SplitSurvey(survey, split.splits(survey.convention, request.shape_noise))


def _requests(
    request: Request, methods: Mapping[str, Method], has_tracers: bool
) -> dict[str, Request]:
    """Each method with those of the options that it takes. One that none takes is refused."""
    names = {label: table.method_name(method) for label, method in methods.items()}
    shared = {*request.given("method"), *request.given().keys() & {"spectrum", "tracers"}}
    own = assigned(request.option)
    for option in (*shared, *own):
        if option != "reduced_shear" and not any(table.accepts(n, option) for n in names.values()):
            raise MassmapError(
                Message("None of the methods has the option {option}. Leave it out.", option=option)
            )
    requests = {}
    for label, name in names.items():
        if not table.takes(name, "shear"):
            raise MassmapError(f"{name} needs galaxies, and the folds are binned. Leave it out.")
        unused = {
            key: None for key in shared - {"reduced_shear", "tracers"} if not table.takes(name, key)
        }
        taken = {key: value for key, value in own.items() if table.accepts(name, key)}
        requests[label] = request.but(method=name, option=taken, together=None, **unused)
        requests[label] = requests[label].for_maps()
        if not (has_tracers and table.takes(name, "tracers")):
            requests[label].checked_method()
    return requests


def cross_validate(
    data: Catalogue | Request,
    methods: Sequence[Method] | Mapping[str, Method] = ("wiener", "fast_mcalens"),
    *,
    pixel: Angle | None = None,
    folds: int = 4,
    **options: Any,
) -> pd.DataFrame:
    """Score methods on real data, by how well each predicts the shear of galaxies that it lacks.

    The galaxies are split at random into folds. Each method maps all but one fold, and that map is
    sheared. Its gain is the fall in the χ² of the fold that was left out, summed over the folds.
    The map with the least error has the highest gain on average, and a blank map has none.

    Parameters
    ----------
    data
        A catalogue, or a request for one.
    methods
        As `reconstruct` takes them; or a dictionary of them, by the labels that they are to have.
    pixel
        The side of a pixel, in arcmin or as a quantity. By default it holds about 12 galaxies.
    folds
        Their number.
    **options
        Further options, as `Request` lists them. A method's setting goes to those that take it.
        `tracers` may also be `Tracers`, and `nz` is then a pair of arrays (z, n).

    Returns
    -------
    pandas.DataFrame
        A row a `method`: its `gain` and its `lead` over the Wiener filter, with `gain_error` and
        `lead_error` from the scatter between blocks of sky.
    """
    if not isinstance(data, Catalogue | Request):
        raise MassmapError(
            f"cross_validate takes a Catalogue or a Request, not a {type(data).__name__}."
        )
    in_memory = {}
    if isinstance(options.get("tracers"), Tracers):
        in_memory = {"tracers": options.pop("tracers"), "nz": options.pop("nz", None)}
    request = (data if isinstance(data, Request) else Request()).but(**options)
    request = request.but(pixel=pixel) if pixel is not None else request
    if not isinstance(methods, Mapping):
        listed = [methods] if isinstance(methods, str) or callable(methods) else methods
        methods = {table.method_name(each).replace("()", ""): each for each in listed}
    requests = _requests(request, methods, bool(in_memory))
    split = split_survey(request, folds, data if isinstance(data, Catalogue) else None)
    split = replace(split, in_memory=in_memory)
    gains = {label: split.gains(each) for label, each in track(list(requests.items()), "methods")}
    plain = dict.fromkeys(request.given("method").keys() - {"reduced_shear"})
    wiener = request.but(method=REFERENCE, option=(), together=None, **plain).for_maps()
    same = next((label for label, each in requests.items() if each == wiener), None)
    scores = scores_of(gains, gains[same] if same else split.gains(wiener))
    scores.attrs["simulated"] = split.survey.record.simulated
    scores.attrs["blinded"] = split.survey.record.blinded
    return scores
