"""Fit several models to the same rows, and score them on others."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialzoo.base import progress, workers
from spatialzoo.base.errors import FitWarning, InputError, require
from spatialzoo.engines.choice import compile_ahead, with_engine
from spatialzoo.engines.protocol import Problem, Sampler
from spatialzoo.evaluate import stacking
from spatialzoo.evaluate.comparison import Comparison
from spatialzoo.evaluate.contestants import Contestant, contestants, findings_of
from spatialzoo.evaluate.loo import Loo, can_loo, loo
from spatialzoo.evaluate.results import Trial
from spatialzoo.evaluate.splits import Split, with_room_for
from spatialzoo.evaluate.variants import read_variants
from spatialzoo.inference.diagnostics import Diagnostics
from spatialzoo.model.setup import Setup
from spatialzoo.models.model import Model
from spatialzoo.observations import Observations, as_names, combine
from spatialzoo.observations.pieces import RESPONSE_SCALE
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.fit_or_stack import FitOrStack
from spatialzoo.posterior.request import check_average_scale
from spatialzoo.posterior.stack import STACK
from spatialzoo.posterior.stackable import require_stackable

_MOST_ROWS_SIDE_BY_SIDE = 20_000


class Keeper:
    """Where finished work is kept, so that a stopped run can resume. This one keeps nothing."""

    def fit(self, name: str, make: Callable[[], Fit]) -> Fit:
        return make()

    def fold(self, name: str, number: int, make: Callable[[], Trial]) -> Trial:
        return make()

    def has(self, name: str) -> bool:
        """Whether this fit has finished."""
        return False

    def pinned(self, name: str, sampler: Sampler) -> Sampler:
        """With the engine that this fit took in the run that is being repeated, if there is one."""
        return sampler


@dataclass(frozen=True)
class _Prepared:
    """A model with its checked training rows."""

    model: Model
    train: Observations
    setup: Setup

    def fit(self, sampler: Sampler) -> Fit:
        return self.model.fitted(self.train, sampler, self.setup)

    def problem(self) -> Problem:
        return self.model.problem(self.setup)


class Contest:
    """A comparison whose input has been checked, and which is ready to run."""

    def __init__(
        self,
        entered: dict[str, Contestant],
        sampler: Sampler,
        stack: bool,
        average_scale: str = RESPONSE_SCALE,
    ) -> None:
        require(not (stack and STACK in entered), f"The name {STACK!r} is taken by the mixture.")
        self.contestants = entered
        self.validation = next(iter(entered.values())).validation
        self.sampler = with_engine(sampler)
        self.stack = stack
        self.average_scale = average_scale
        check_average_scale(average_scale, self.validation.final.schema.transform)
        if stack:
            require_stackable({name: x.validation.final.schema for name, x in entered.items()})
        self.final = {name: self._prepared_final(name) for name in entered}
        self.folds = {name: self._prepared_folds(name) for name in entered}

    def _prepared(self, contestant: Contestant, train: Observations) -> _Prepared:
        model = contestant.model
        if model.needs_places_ahead:
            train = with_room_for(train, contestant.validation.splits[0].held)
        return _Prepared(model, train, model.checked_setup(train, self.sampler.seed, self.sampler.method))

    def _prepared_final(self, name: str) -> _Prepared:
        contestant = self.contestants[name]
        try:
            return self._prepared(contestant, contestant.validation.final)
        except InputError as error:
            if not contestant.variant.label:
                raise
            cause = f"{_in_full(name, contestant)}: {error}"
            raise InputError(f"{cause}\n--skip {name} leaves it out.") from error

    def _prepared_folds(self, name: str) -> list[_Prepared]:
        contestant = self.contestants[name]
        folds = contestant.validation.splits if self.validation.has_folds else []
        try:
            return [self._prepared(contestant, fold.train) for fold in folds]
        except InputError as error:
            whose = f"{_in_full(name, contestant)}: " if contestant.variant.label else ""
            raise InputError(
                f"{whose}All the rows can be fitted, but not those that one fold leaves: {error}"
            ) from error

    def _compile_side_by_side(self, keeper: Keeper) -> None:
        fits = [
            (prepared.problem, keeper.pinned(name, self.sampler))
            for name, prepared in self.final.items()
            if not keeper.has(name)
        ]
        compile_ahead(fits)

    def run(self, keeper: Keeper) -> Comparison:
        self._compile_side_by_side(keeper)
        comparison = Comparison(self.validation, list(self.final), contestants=self.contestants)
        outcomes = workers.run_jobs([partial(self._outcome, name, keeper) for name in self.final])
        for name, outcome in zip(self.final, outcomes, strict=True):
            if isinstance(outcome, str):
                comparison.failures[name] = outcome
                continue
            comparison.fits[name], comparison.trials[name], left_out = outcome
            comparison.loo |= {name: left_out} if left_out else {}
        if self.stack and comparison.fits:
            comparison.stack = stacking.stack(comparison)
            # Folds that chose the weights would flatter the mixture, so they do not score it.
            if not self.validation.has_folds:
                predictions = _predictions(comparison.stack, self.validation.splits[0], self.average_scale)
                comparison.trials[STACK] = [Trial(predictions, Diagnostics(), 0.0)]
                comparison.names.append(STACK)
        return comparison

    def _outcome(self, name: str, keeper: Keeper) -> tuple[Fit, list[Trial], Loo | None] | str:
        """The results, or why there are none."""
        try:
            progress.say(f"Fitting {name}")
            splits = self.contestants[name].validation.splits
            fit = keeper.fit(name, partial(self.final[name].fit, keeper.pinned(name, self.sampler)))
            # A model has one engine, which is what a run file records.
            sampler = replace(self.sampler, engine=fit.engine or self.sampler.engine)
            trials = self._folds(name, sampler, keeper) or [
                _trial(lambda: fit, splits[0], self.average_scale)
            ]
            return fit, trials, loo(fit) if can_loo(fit) else None
        except OSError:
            raise
        except Exception as error:  # Whatever the cause, the other models' results must survive.
            return str(error) or type(error).__name__

    def _folds(self, name: str, sampler: Sampler, keeper: Keeper) -> list[Trial]:
        """Chains fill the cores, and so do a large EP fit's nodes. Small EP fits run side by side instead."""
        are_small = sampler.method == "ep" and len(self.validation.final) <= _MOST_ROWS_SIDE_BY_SIDE
        jobs = []
        splits = self.contestants[name].validation.splits
        for k, fold in enumerate(self.folds[name]):
            trial = partial(_trial, partial(fold.fit, sampler), splits[k], self.average_scale)
            if are_small:
                trial = partial(workers.in_a_worker, trial)
            jobs.append(partial(keeper.fold, name, k, trial))
        return workers.run_jobs(jobs, at_once=are_small) if jobs else []


def _in_full(label: str, contestant: Contestant) -> str:
    variant = contestant.variant
    return f"{label} ({variant.formula})" if variant.formula_label else label


def _trial(make: Callable[[], Fit], split: Split, average_scale: str) -> Trial:
    fit = make()
    return Trial(_predictions(fit, split, average_scale), fit.diagnostics, fit.seconds)


def _predictions(predictor: FitOrStack, split: Split, average_scale: str) -> pd.DataFrame:
    held = split.held
    frame = predictor.scored(held, average_scale)
    require(frame["mean"].notna().any(), "No held-out row lies within the fit's areas.")
    return frame.set_axis(np.flatnonzero(held.usable))


def _reread(
    data: Observations, test: Observations | None, changes: dict[str, str]
) -> tuple[Observations, Observations | None]:
    if not changes:
        return data, test
    return data.reread(**changes), test and test.reread(**changes)


def compare(
    models: Mapping[str, Model],
    data: Observations | Sequence[Observations],
    *,
    formula: str | Sequence[str] | None = None,
    family: str | Sequence[str] | None = None,
    skip: str | Sequence[str] = (),
    holdout: int | None = None,
    test: Observations | None = None,
    folds: int | None = None,
    blocked: bool = False,
    fold_by: str | None = None,
    stack: bool = False,
    average_scale: str = RESPONSE_SCALE,
    scheduler: Any = None,
    quiet: bool = False,
    **sampler: Any,
) -> Comparison:
    """Fit each model, and score it on rows that it has not seen.

    Clusters and bases are made from the training rows alone. A model that fails is listed in
    the result's `failures`, and the others go on. A `Linear` gets an unstructured random effect for each
    location where it needs one to be a fair baseline, unless its `place_effects` is False.

    With several formulas or families, each model is fitted under each, to the rows that all can use. A label
    then adds the family and the formula's number to the model's name, as in "gp-zip-f2".

    Args:
        models: The models, by names of your choice.
        data: The observations.
        formula: A formula, or a list of them with one response, in place of the observations' own.
        family: A family, or a list of them, in place of the observations' own. A family of counts cannot be
            compared with a continuous one.
        skip: The labels of any combinations to leave out, such as "cgp-f2".
        holdout: Hold out this many random rows, in whole locations. By default a fifth, up to 500.
        test: Score on these observations instead.
        folds: Cross-validate in this many folds instead.
        blocked: Make the folds of spatial blocks, in place of single locations.
        fold_by: A column. The rows of each of its groups are held out together.
        stack: Also make the weighted mixture of the fits.
        average_scale: For test polygons, under a transform: "response" or "model", as in `predict`.
        scheduler: A Dask `Client`, or a scheduler's address, to run on.
        quiet: Show no progress.
        **sampler: `seed`, `chains` and the other fields of `Sampler`.
    """
    settings = Sampler(**sampler)
    require(test is None or isinstance(test, Observations), "The test data must be Observations.")
    variants = read_variants(partial(_reread, combine(data), test), formula, family)
    entered = contestants(
        models,
        variants,
        as_names(skip),
        holdout=holdout,
        folds=folds,
        blocked=blocked,
        fold_by=fold_by,
        seed=settings.seed,
    )
    with workers.using(scheduler), progress.quietly(quiet):
        contest = Contest(entered, settings, stack, average_scale)
        for finding in findings_of(entered.values()):
            warnings.warn(finding, FitWarning, stacklevel=2)
        comparison = contest.run(Keeper())
    for name, status in comparison.scores[["model", "status"]].to_numpy():
        if status != "converged":
            cause = comparison.failures.get(name, f"The fit is {status}; see the comparison's verdict.")
            warnings.warn(f"{name}: {cause}", FitWarning, stacklevel=2)
    return comparison
