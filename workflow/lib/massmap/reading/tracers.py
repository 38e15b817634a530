"""Tracers and their random points, from any file that a catalogue can come in."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError, naming_options, quietly, warn
from massmap.core.messages import Message
from massmap.core.tracers import Tracers
from massmap.geometry.footprint import PositionSample
from massmap.io.files import files_in
from massmap.io.tables import tables_in
from massmap.reading.advice import ask_about_weights
from massmap.reading.census import COPY, Census, share_at_one_position
from massmap.reading.columns import candidates, listed
from massmap.reading.copies import CopyFilter, CopyFinder, copies_in
from massmap.reading.cuts import Expression, parse
from massmap.reading.options import ReadingOptions, TracerOptions
from massmap.reading.positions import DEGREES, guess_units
from massmap.reading.selection import (
    BLANK,
    NO_WEIGHT,
    SENTINEL,
    Tests,
    has_redshift,
    is_sentinel,
    passing,
    picked,
    warn_of_faults,
)
from massmap.reading.source import Columns, Rows, Source, open_sources
from massmap.support.words import counted

_ROLES = ("ra", "dec", "redshift", "weight")
_MOST_SAMPLES = 20
"""With more files, they are taken as parts of one sample."""


def _reading(options: TracerOptions, randoms: bool) -> ReadingOptions:
    if not randoms:
        names = [*_ROLES, "where", "table", "unit"]
        given = {name: getattr(options, f"tracer_{name}") for name in names}
        return ReadingOptions(input=options.tracers, **given)
    names = ["ra", "dec", "weight", "where", "table"]
    given = {name: getattr(options, f"randoms_{name}") for name in names}
    tables = tables_in(files_in(options.tracer_randoms)[0])
    for role in ("ra", "dec"):
        of_tracers = getattr(options, f"tracer_{role}")
        if of_tracers and any(candidates(table, role, of_tracers) for table in tables):
            given[role] = given[role] or of_tracers
    return ReadingOptions(input=options.tracer_randoms, unit=options.tracer_unit, **given)


def _opened(options: TracerOptions, randoms: bool) -> list[tuple[int, Source]]:
    """Each table, after the number of its sample."""
    reading = _reading(options, randoms)
    paired = 1 < len(options.tracers) == len(options.tracer_randoms) <= _MOST_SAMPLES
    samples = {
        file: number * paired
        for number, path in enumerate(reading.input)
        for file in files_in([path])
    }
    sources = open_sources(reading, not randoms, "randoms" if randoms else "tracers")
    for source in sources:
        if source.in_pixels:
            raise MassmapError(f"{source.path} has pixel coordinates. Tracers need RA and Dec.")
        if not (randoms or "redshift" in source.names):
            raise MassmapError(
                Message(
                    "{path} has no column of redshifts, which tracers need (found: {names}). Name "
                    "it with {--redshift}.",
                    path=source.path,
                    names=listed(source.table.columns),
                )
            )
        ask_about_weights(source, reading)
    unread = [name for name in sources[0].beside if "rand" in name.lower()]
    if unread and not options.tracer_randoms:
        message = "{path} has random points in {name}. To use them, give it as {--tracer-randoms}."
        warn(Message(message, path=sources[0].path, name=unread[0]), about="tracer_randoms")
    return [(samples[source.path], source) for source in sources]


def _tests(rows: Rows, columns: Columns, cuts: list[Expression]) -> Tests:
    for cut in cuts:
        yield cut.text, cut.holds(columns)
    if "redshift" in rows:
        yield "no redshift", has_redshift(rows["redshift"]) & (rows["redshift"] > 0)
    yield BLANK, np.logical_and.reduce(np.isfinite(list(rows.values())))
    yield SENTINEL, ~np.any([is_sentinel(*each) for each in rows.items()], axis=0)
    yield NO_WEIGHT, rows["weight"] != 0


def _usable_rows(
    sources: list[tuple[int, Source]], where: str | None, dropped: Counter[str]
) -> Iterator[Rows]:
    cuts = parse(where).terms() if where else []
    for sample, source in sources:
        for cut in cuts:
            source.want(cut)
        for rows, columns in source.chunks():
            rows = {role: rows[role] * source.scales.get(role, 1) for role in rows.keys() & _ROLES}
            rows.setdefault("weight", np.ones(rows["ra"].size))
            keep = passing(_tests(rows, columns, cuts), rows["ra"].size, dropped)
            if keep.any():
                yield picked(rows | {"sample": np.full(keep.size, sample)}, keep)


def tracer_chunks(options: TracerOptions, randoms: bool = False) -> Iterator[Tracers]:
    """The tracers or their `randoms`, a chunk at a time. Repeated tracers count once."""
    where = options.randoms_where if randoms else options.tracer_where
    census, places, finder = Census(), PositionSample(), CopyFinder()
    with naming_options("randoms" if randoms else "tracer"):
        sources = _opened(options, randoms)
        first = sources[0][1]
        # Random points may well repeat, so they need a first pass only for their unit.
        for rows in () if randoms and first.units[0] else _usable_rows(sources, where, Counter()):
            places.add(rows["ra"], rows["dec"])
            if not randoms:
                finder.add({role: rows[role] for role in ("ra", "dec", "redshift")})
        known = first.units[0] or not places.count
        units = DEGREES if known else guess_units(places, dec_known=False)
    dropped, copies = Counter[str](), copies_in([finder])
    copy_filter = CopyFilter(copies) if copies.hashes.size else None
    is_weighted = any("weight" in each.names or each.weight_formula for _, each in sources)
    for rows in _usable_rows(sources, where, dropped):
        if copy_filter:
            keep = copy_filter.keeps({role: rows[role] for role in ("ra", "dec", "redshift")})
            rows = picked(rows, passing([(COPY, keep)], keep.size, dropped))
        ra, dec = rows["ra"] * units.ra, rows["dec"] * units.dec
        census.add({"ra": ra, "dec": dec})
        weight = rows["weight"] if is_weighted else None
        yield Tracers(ra, dec, rows.get("redshift"), weight, sample=rows["sample"])
    if not census.count:
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items() if n) or "none"
        raise MassmapError(
            f"{first.path} has no usable rows (dropped: {reasons}). Check the columns and any cuts."
        )
    warn_of_faults(dropped, first.path)
    if not randoms:
        _warn_of_repeats(dropped[COPY], share_at_one_position(census))


def _warn_of_repeats(copies: int, share: float) -> None:
    """Galaxies that count twice would be taken for mass."""
    if copies:
        warn(
            f"Dropped {copies:,} repeated tracers, each an exact copy of another.",
            about="tracer_rows",
        )
    if share:
        message = Message(
            "About {share:.1%} of the tracers share a position with another. If they are the same "
            "galaxies, they make false mass: keep one of each with {--tracer-where}.",
            share=share,
        )
        warn(message, about="tracer_rows")


def tracers_in_words(options: TracerOptions) -> list[str]:
    """Which of the tracers' tables and columns are read."""
    with quietly(), naming_options("tracer"):
        sources = [source for _, source in _opened(options, randoms=False)]
    lines = dict.fromkeys(source.columns_in_words for source in sources)
    return [
        f"{counted(len(sources), 'table')}: {line}" if len(sources) > 1 else line for line in lines
    ]


def _whole(chunks: Iterator[Tracers], randoms: Tracers | None = None) -> Tracers:
    parts = [vars(chunk) for chunk in chunks]
    present = [role for role in (*_ROLES, "sample") if parts[0][role] is not None]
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
    randoms_where: str | None = None,
    randoms_weight: str | None = None,
    randoms_ra: str | None = None,
    randoms_dec: str | None = None,
    randoms_table: str | None = None,
) -> Tracers:
    """Read foreground galaxies, in any format of `read_catalogue`. They need no shapes.

    Parameters
    ----------
    path
        A file, a folder or a list of them. It may be the shape catalogue itself.
    where
        A cut, such as "flag == 1 and z < 1.2".
    weight
        The column of weights, a formula of columns, or "none". By default, one with a usual name.
    randoms
        Files of random points that give the footprint and the depth, named as `path` is. With one
        for each file of `path`, each sample keeps its own.
    redshift, ra, dec
        The names of those columns, if they are not usual ones.
    unit
        The unit of the positions: "deg", "rad" or "hour". By default the file or the field tells.
    table
        The table, in a file that has several; * stands for any text. By default all are read.
    randoms_where, randoms_weight, randoms_ra, randoms_dec, randoms_table
        The same choices, for the random points.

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
        randoms_where=randoms_where,
        randoms_weight=randoms_weight,
        randoms_ra=randoms_ra,
        randoms_dec=randoms_dec,
        randoms_table=randoms_table,
    )
    return tracers_of(options)
