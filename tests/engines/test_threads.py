"""A fit says when the threads that were asked for had no work."""

from dataclasses import replace

import pytest

import spatialzoo as sz
from spatialzoo.engines.protocol import Problem
from spatialzoo.engines.threads import idle_threads_note
from tests import made
from tests.programs import problem_of

TWO = sz.Sampler(threads_per_chain=2)


def clustered(clusters, rows):
    model = sz.CGP0(clusters=clusters, likelihood="exact", **made.ROUND)
    return problem_of(model, sz.Observations(made.points(rows), "z"))[1]


@pytest.mark.parametrize("threads", [None, 2])
def test_a_fit_notes_idle_threads_only_if_they_were_asked_for(threads):
    fit = sz.Linear().fit(made.observed("linear"), threads_per_chain=threads, **made.QUICK)
    notes = [note for note in fit.notes if "--threads-per-chain 2 had no effect" in note]
    assert len(notes) == (threads == 2)
    assert all("costs too little" in note for note in notes)


@pytest.mark.parametrize("engine", ["embedded", "cmdstan"])
def test_threads_that_work_get_no_note(engine):
    assert idle_threads_note(engine, clustered(4, 400), TWO) is None


@pytest.mark.parametrize("engine", ["embedded", "cmdstan"])
def test_one_dense_covariance_cannot_be_shared(engine):
    problem = problem_of(sz.GP(neighbours=0, **made.ROUND), made.observed("gp"))[1]
    assert "single term" in idle_threads_note(engine, problem, TWO)


@pytest.mark.parametrize("engine", ["embedded", "cmdstan"])
def test_a_program_without_reduce_sum(engine):
    source = "// reduce_sum(f, y, 1)\nparameters { real x; } model { x ~ std_normal(); }"
    assert "no reduce_sum" in idle_threads_note(engine, Problem("serial", source, {}, {}, ["x"]), TWO)


def test_cmdstans_laplace_approximation_is_serial():
    note = idle_threads_note("cmdstan", clustered(4, 400), replace(TWO, method="laplace"))
    assert "Laplace approximation runs on one thread" in note
