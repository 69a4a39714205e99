"""Who neighbours whom, from a user's graph."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, listed, plural, require
from spatialzoo.io import encodings
from spatialzoo.io.graph_forms import Known, Links, from_lists, from_table
from spatialzoo.io.join import loosened
from spatialzoo.io.numbers import as_code
from spatialzoo.io.raster_kinds import head_of
from spatialzoo.io.read import Source, locate, read_table

_UTF16_MARKS = (b"\xff\xfe", b"\xfe\xff")


def read_edges(
    source: Source, ids: Array, column: str, in_row_order: bool = False
) -> tuple[Array, list[str]]:
    """The pairs of neighbours in an edge list, a matrix, a GAL file or INLA's graph file.

    Args:
        source: The graph's path, or a frame.
        ids: The areas' distinct identifiers.
        column: The column that they come from, for messages.
        in_row_order: Whether `ids` are in the order of the data's rows. Only then can a graph that
            merely numbers its areas be read beside identifiers of another kind.

    Returns:
        (edges, 2) distinct pairs of positions in `ids`, the lower first; and notes.
    """
    links, name, notes = _links(source, lambda names: _positions(names, ids) >= 0)
    found = _positions(links.pairs, ids)
    if links.is_bare or (links.numbered == len(ids) and (found < 0).any()):
        found = _by_number(links, ids, name, column, in_row_order, notes)
    _require_known(links, found, name, column)
    if halves := int(((links.pairs == "").sum(axis=1) == 1).sum()):
        notes.append(f"{plural(halves, 'row')} of {name} left out: a pair has only one identifier.")
    is_pair = (found >= 0).all(axis=1) & (found[:, 0] != found[:, 1])
    weights = _checked_weights(links, is_pair, name)
    if zeros := int((is_pair & (weights == 0)).sum()):
        notes.append(f"{plural(zeros, 'row')} of {name} left out: a weight of 0 means no neighbours.")
    is_pair &= weights > 0
    require(is_pair.any(), f"{name} holds no pair of neighbours.")
    edges = np.unique(np.sort(found[is_pair], axis=1), axis=0)
    least, most = weights[is_pair].min(), weights[is_pair].max()
    if least < most:
        require(
            len(ids) <= 3 or len(edges) < len(ids) * (len(ids) - 1) / 2,
            f"{name} gives every pair of areas a number, as a table of distances does, so all would be "
            "neighbours. Give 1 for neighbours, and 0 for the rest.",
        )
        notes.append(
            f"The weights in {name} differ, from {least:.3g} to {most:.3g}, and are left out: "
            "every pair of neighbours counts alike."
        )
    return edges, notes


def _links(source: Source, known: Known) -> tuple[Links, str, list[str]]:
    """Also the source's name, and notes."""
    is_file = isinstance(source, str | os.PathLike)
    if isinstance(source, str | os.PathLike):
        path, notes = locate(Path(source))[0], list[str]()
        head = head_of(path)
        is_text = head.startswith(_UTF16_MARKS) or not (b"\0" in head or head.startswith(b"\x1f\x8b"))
        if head and is_text:
            limits.UNPACKED_BYTES.check(path.stat().st_size)
            text = encodings.decode(path.read_bytes(), path.name, None, notes).strip("\ufeff\x1a")
            if links := from_lists(text, path.name):
                return links, path.name, notes
    table = read_table(source)
    table = replace(table, notes=list(table.notes))
    return from_table(table, is_file, known), table.name, table.notes


def _positions(names: Array, ids: Array) -> Array:
    """Of each name in `ids`, or -1. Spelling is forgiven where that leaves the identifiers distinct."""
    ours = pd.Series(ids, dtype="string")
    theirs = pd.Series(names.ravel(), dtype="string")
    if ours.str.normalize("NFKC").is_unique:  # Fullwidth digits and letters are the plain ones.
        ours, theirs = ours.str.normalize("NFKC"), theirs.str.normalize("NFKC")
    theirs = theirs.map(as_code, na_action="ignore").astype("string")
    if loosened(ours).is_unique:
        ours, theirs = loosened(ours), loosened(theirs)
    return np.asarray(pd.Index(ours).get_indexer(theirs).reshape(names.shape))


def _by_number(
    links: Links, ids: Array, name: str, column: str, in_row_order: bool, notes: list[str]
) -> Array:
    """The positions of areas that a graph numbers from 0 or from 1; -1 for what is no such number."""
    count = len(ids)
    require(
        links.numbered == count,
        f"{name} has {links.numbered:,} areas without names, and the data have {count:,}. Name its rows.",
    )
    first = int((_positions(links.pairs, np.array(["0"])) == 0).any())
    rank = _positions(links.pairs, (np.arange(count) + 1 - first).astype(str))
    if (rank < 0).all():
        return _positions(links.pairs, ids)
    for start in (1, 0):
        own = _positions((np.arange(count) + start).astype(str), ids)
        if (own >= 0).all():  # The identifiers number the areas too.
            require(
                not (links.is_bare and in_row_order and (np.diff(own) < 0).any()),
                f"{name} has no names, and the data are not in the order of {column!r}, so it is unclear "
                "which it follows. Name its rows, or sort the data.",
            )
            return np.where(rank < 0, -1, own[rank])
    require(
        in_row_order,
        f"{name} knows its areas only by number. Give --id a column that numbers them from 1 to {count:,}.",
    )
    notes.append(
        f"{name} knows its areas only by number, so they are taken in the order of the data's rows: "
        f"{ids[0]!r}, {ids[1]!r} and so on. If its order is another, give --id a column of its numbers."
    )
    return rank


def _require_known(links: Links, found: Array, name: str, column: str) -> None:
    first_seen: dict[str, str] = {}
    for row, end in np.argwhere((found < 0) & (links.pairs != "")):
        first_seen.setdefault(links.pairs[row, end], links.where[row])
    if not first_seen:
        return
    shown = [f"{identifier!r} ({where})" for identifier, where in first_seen.items()]
    more = [f"{len(shown) - 5:,} more"] if len(shown) > 5 else []
    raise InputError(
        f"{name} has {plural(len(shown), 'identifier')} that no {column!r} of the data matches: "
        f"{listed(shown[:5] + more)}. Check --id, or add those areas with an empty response."
    )


def _checked_weights(links: Links, is_pair: Array, name: str) -> Array:
    if links.weights is None:
        return np.ones(len(is_pair))
    if (faulty := is_pair & ~(links.weights >= 0)).any():
        raise InputError(
            f"{name}, {links.where[int(np.argmax(faulty))]}: the weight is missing, negative or no number. "
            "Neighbours have a weight above 0, and other pairs have 0."
        )
    return links.weights
