"""Tracers and their random points, from any file that a catalogue can come in."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from massmap.errors import MassmapError
from massmap.geometry.footprint import PositionSample
from massmap.messages import Message, joined
from massmap.reading.columns import candidates, listed
from massmap.reading.cuts import parse
from massmap.reading.options import ReadingOptions, TracerOptions
from massmap.reading.positions import DEGREES, guess_units
from massmap.reading.selection import (
    BLANK,
    NO_WEIGHT,
    SENTINEL,
    has_redshift,
    is_sentinel,
    picked,
    warn_of_faults,
)
from massmap.reading.source import Rows, Source, open_sources
from massmap.tracers import Tracers

_ROLES = ("ra", "dec", "redshift", "weight")
_SPECTROSCOPIC = ("z_spec", "zspec", "spec_z", "specz")


@contextmanager
def _naming_their_flags() -> Iterator[None]:
    """The reader names the flags of the shape catalogue, and the tracers have their own."""
    try:
        yield
    except MassmapError as error:
        own = {name: f"tracer-{name}" for name in (*_ROLES, "where", "unit", "table")}
        raise MassmapError(joined(error.args).renamed(own)) from None


def _spectroscopic_redshift(source: Source) -> str:
    names = [name for name in source.table.columns if name.lower() in _SPECTROSCOPIC]
    if len(names) != 1 or candidates(source.table, "redshift", None):
        raise MassmapError(
            Message(
                "{path} has no single column of redshifts, which tracers need (found: {names}). "
                "Name it with {--redshift}.",
                path=source.path,
                names=listed(source.table.columns),
            )
        )
    return names[0]


def _usable_rows(options: ReadingOptions, randoms: bool, dropped: Counter[str]) -> Iterator[Rows]:
    """Each chunk's rows, with `has_unit` among their roles if the file gives that of RA."""
    cuts = parse(options.where).terms() if options.where else []
    for source in open_sources(options, not randoms, shapes=False):
        if source.in_pixels:
            raise MassmapError(f"{source.path} has pixel coordinates. Tracers need RA and Dec.")
        if not (randoms or "redshift" in source.names):
            source.names["redshift"] = _spectroscopic_redshift(source)
        for cut in cuts:
            source.want(cut)
        for rows, columns in source.chunks():
            rows = {role: rows[role] * source.scales.get(role, 1) for role in rows.keys() & _ROLES}
            with np.errstate(all="ignore"):
                tests = {cut.text: cut.holds(columns) for cut in cuts}
                if not randoms:
                    tests["no redshift"] = has_redshift(rows["redshift"]) & (rows["redshift"] > 0)
                tests[BLANK] = np.isfinite(list(rows.values())).all(axis=0)
                tests[SENTINEL] = ~np.any([is_sentinel(*each) for each in rows.items()], axis=0)
                tests[NO_WEIGHT] = rows.get("weight", 1) != 0
            keep = np.ones(rows["ra"].size, bool)
            for reason, passed in tests.items():
                dropped[reason] += int(np.count_nonzero(keep & ~np.asarray(passed)))
                keep &= passed
            if keep.any():
                yield picked(rows | {"has_unit": np.full(keep.size, bool(source.units[0]))}, keep)


def tracer_chunks(options: TracerOptions, randoms: bool = False) -> Iterator[Tracers]:
    """The tracers or their `randoms`, a chunk at a time. The cut and columns are the tracers'."""
    paths = options.tracer_randoms if randoms else options.tracers
    names = () if randoms else (*_ROLES, "where", "table")
    given = {name: getattr(options, f"tracer_{name}") for name in (*names, "unit")}
    with _naming_their_flags():
        reading, sample = ReadingOptions(input=paths, **given), PositionSample()
        for rows in _usable_rows(reading, randoms, Counter()):
            if rows["has_unit"][0]:
                break
            sample.add(rows["ra"], rows["dec"])
        units = guess_units(sample, dec_known=False) if sample.count else DEGREES
        dropped, count = Counter[str](), 0
        for rows in _usable_rows(reading, randoms, dropped):
            count += rows["ra"].size
            ra, dec = rows["ra"] * units.ra, rows["dec"] * units.dec
            yield Tracers(ra, dec, rows.get("redshift"), rows.get("weight"))
    if not count:
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items() if n) or "none"
        raise MassmapError(
            f"{paths[0]} has no usable rows (dropped: {reasons}). Check the columns and any cuts."
        )
    warn_of_faults(dropped, paths[0])


def _whole(chunks: Iterator[Tracers], randoms: Tracers | None = None) -> Tracers:
    parts = [vars(chunk) for chunk in chunks]
    present = [role for role in _ROLES if parts[0][role] is not None]
    columns = {role: np.concatenate([part.pop(role) for part in parts]) for role in present}
    return Tracers(**columns, randoms=randoms)


def tracers_of(options: TracerOptions) -> Tracers:
    """All the tracers that the options name, with any random points."""
    randoms = _whole(tracer_chunks(options, randoms=True)) if options.tracer_randoms else None
    return _whole(tracer_chunks(options), randoms)


def read_tracers(
    path: Any,
    *,
    where: str | None = None,
    weight: str | None = None,
    randoms: Any = (),
    redshift: str | None = None,
    ra: str | None = None,
    dec: str | None = None,
    unit: str | None = None,
    table: str | None = None,
) -> Tracers:
    """Read foreground galaxies, in any format of `read_catalogue`. They need no shapes.

    Parameters
    ----------
    path
        A file, a folder or a list of them. It may be the shape catalogue itself.
    where
        A cut, such as "flag == 1 and z < 1.2".
    weight
        The column of weights, or "none". By default, one with a usual name.
    randoms
        Likewise, files of random points that give the footprint and the depth.
    redshift, ra, dec
        Those columns, if their names are not usual ones.
    unit
        That of the positions: "deg", "rad" or "hour". By default the file or the field tells.
    table
        The table, in a file that has several.

    Returns
    -------
    Tracers
        The rows that pass the cut and have a redshift.
    """
    options = TracerOptions(
        tracers=path,
        tracer_where=where,
        tracer_weight=weight,
        tracer_randoms=randoms,
        tracer_redshift=redshift,
        tracer_ra=ra,
        tracer_dec=dec,
        tracer_unit=unit,
        tracer_table=table,
    )
    return tracers_of(options)
