"""Every form of a graph gives the pairs that its two-column form gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spatialzoo as sz
from spatialzoo.io.graph import read_edges

COUNTS = Path(__file__).parents[1] / "faults" / "counts"
IDS = np.array(["06037", "06001", "06075", "06013", "06099", "06005"], dtype=object)
NUMBERS = np.array(list("123456"), dtype=object)
PAIRS = [[0, 1], [0, 3], [1, 2], [1, 3], [2, 4]]  # The last area is an island.
MATRIX = np.zeros((6, 6), dtype=int)
MATRIX[*np.transpose(PAIRS)] = 1
MATRIX += MATRIX.T
NAMED = pd.DataFrame(MATRIX, IDS, IDS)
LONG = NAMED.rename_axis(index="a", columns="b").stack().rename("touch").reset_index()
EDGES = LONG[LONG["touch"] == 1].set_axis(["from", "to", "weight"], axis=1)
FULLWIDTH = str.maketrans("0123456789", "０１２３４５６７８９")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, ids=IDS, name="g.csv", in_row_order=True):
    Path(name).write_text(text, encoding="utf-8")
    edges, notes = read_edges(name, ids, "id", in_row_order)
    return edges.tolist(), " ".join(notes)


def inla(first=1):
    lines = [
        " ".join(map(str, [k + first, row.sum(), *np.flatnonzero(row) + first]))
        for k, row in enumerate(MATRIX)
    ]
    return "\n".join(["6", *lines])


@pytest.mark.parametrize("name", ["edges_weighted.csv", "matrix.csv"])
def test_a_grid_of_36_areas_has_60_pairs(name):
    edges, notes = read_edges(
        COUNTS / name, pd.read_csv(COUNTS / "ages_by_area.csv")["code"].to_numpy(), "code"
    )
    rook = [[k, k + step] for k in range(36) for step in (1, 6) if k + step < 36 and (step == 6 or k % 6 < 5)]
    assert (edges.tolist(), notes) == (rook, [])


FORMS = {
    "weighted": EDGES.to_csv(index=False),
    "with row numbers": EDGES.to_csv(),
    "write.table": EDGES.to_csv(sep=" ", index_label=False),
    "write.table, unweighted": EDGES.iloc[:, :2]
    .set_axis(["a", "b"], axis=1)
    .to_csv(sep=" ", index_label=False),
    "no header": EDGES[EDGES["from"] < EDGES["to"]].to_csv(index=False, header=False),
    "weight first": EDGES[["weight", "from", "to"]].to_csv(index=False),
    "a column of words": EDGES.iloc[:, :2].assign(kind="rook").to_csv(index=False),
    "words and no header": EDGES.iloc[:5, :2].assign(kind="rook").to_csv(index=False, header=False)
    + "06099,06075,rook",
    "every pair": LONG.to_csv(index=False),
    "true and false": LONG.astype({"touch": bool}).to_csv(index=False),
    "fullwidth": EDGES.to_csv(index=False).translate(FULLWIDTH),
    "matrix": NAMED.to_csv(),
    "matrix, columns in another order": NAMED.iloc[:, ::-1].to_csv(),
    "matrix, names above": NAMED.iloc[::-1, ::-1].to_csv(index=False),
    "matrix, names beside": NAMED.iloc[::-1, ::-1].to_csv(header=False),
    "matrix, write.table": NAMED.to_csv(sep=" ", index_label=False),
    "matrix, R's names": NAMED.iloc[:, ::-1].add_prefix("X").to_csv(),
    "matrix, nb2mat": NAMED.set_axis([f"V{k}" for k in NUMBERS], axis=1).to_csv(),
    "matrix, one triangle": (NAMED * np.tri(6, dtype=int)).to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_with_names(form):
    edges, notes = read(FORMS[form], in_row_order=False)
    assert (edges, "differ" in notes) == (PAIRS, False)


def test_frames_and_gwt_files():
    for frame in (NAMED, NAMED.astype(bool), EDGES, pd.DataFrame(MATRIX)):
        assert read_edges(frame, IDS, "id", True)[0].tolist() == PAIRS
    assert read("0 6 map id\n" + EDGES.to_csv(sep=" ", index=False, header=False), name="g.gwt")[0] == PAIRS


NUMBERED = {
    "g.graph": inla(),
    "g.txt": "# From nb2INLA\n" + inla(),
    "g.csv": inla(0),
    "g": inla().translate(FULLWIDTH),
    "bare.txt": pd.DataFrame(MATRIX).to_csv(sep=" ", index=False, header=False),
    "r.csv": pd.DataFrame(MATRIX, NUMBERS, [f"V{k}" for k in NUMBERS]).to_csv(),
    "pandas.csv": pd.DataFrame(MATRIX).to_csv(index=False),
}


@pytest.mark.parametrize("name", NUMBERED)
def test_numbered_areas_follow_numbered_identifiers_or_else_the_rows(name):
    assert read(NUMBERED[name], NUMBERS, name) == (PAIRS, "")
    edges, notes = read(NUMBERED[name], IDS, name)
    assert (edges, "order of the data's rows" in notes) == (PAIRS, True)
    with pytest.raises(sz.InputError, match="only by number"):
        read(NUMBERED[name], IDS, name, in_row_order=False)


@given(st.permutations(range(6)), st.sampled_from([0, 1]))
def test_inlas_numbers_are_the_identifiers_in_any_order_of_rows(tmp_path_factory, order, first):
    edges = read(inla(first), NUMBERS[order], str(tmp_path_factory.getbasetemp() / "g.adj"))[0]
    assert sorted(np.sort(np.array(order)[edges], axis=1).tolist()) == PAIRS


def test_weights_that_differ_are_named():
    standardised = NAMED.div(NAMED.sum(axis=1).clip(lower=1), axis=0)
    for text in (standardised.to_csv(), standardised.to_csv(sep=";", decimal=",")):
        edges, notes = read(text)
        assert (edges, "differ, from 0.333 to 1" in notes) == (PAIRS, True)


@pytest.mark.parametrize(
    ("text", "ids", "message"),
    [
        ("from,to,weight\n1,2,1\n2,3,-1", NUMBERS, "row 2: the weight"),
        ("from,to,weight\n1,2,1\n2,3,", NUMBERS, "row 2: the weight"),
        ("edge,a,b\n1,1,2\n2,2,4\n3,5,6", NUMBERS, "three columns"),
        ("a,b\n１,２\n２,９", NUMBERS, r"'９' \(row 2\)"),
        (NAMED.iloc[:4].to_csv(), IDS, "7 columns and 4 rows"),
        (NAMED.rename(index={"06005": "x"}, columns={"06005": "x"}).to_csv(), IDS, r"'x' \(row 6"),
        ((NAMED + 5 - 5 * np.eye(6)).to_csv(), IDS, "distances"),
        (NUMBERED["bare.txt"], NUMBERS[::-1], "unclear"),
        (NUMBERED["bare.txt"], NUMBERS[:5], "6 areas without names"),
        (inla().rpartition("\n")[0], NUMBERS, "lists 5 areas"),
        (inla().replace("\n6 0", "\n6 2 1"), NUMBERS, "line 7"),
        (inla().replace("\n6 0", "\n6 1 7"), NUMBERS, r"'7' \(line 7\)"),
    ],
)
def test_an_unclear_graph_is_refused_with_its_cause(text, ids, message):
    with pytest.raises(sz.InputError, match=message):
        read(text, ids)
