"""A CmdStan executable, called directly: cmdstanpy takes no batch of points."""

import subprocess
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import stanio

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import FitError
from spatialzoo.engines.protocol import Problem, Sampler

DIGITS = 17
_CHAINS_AT_ONCE = 100  # Each holds a file open.


def written(path: Path, values: dict[str, Any]) -> Path:
    """As Stan's JSON. cmdstanpy and `write_stan_json` take twice as long, since they write piece by piece."""
    path.write_text(stanio.dump_stan_json(values), encoding="utf-8")
    return path


class Runner:
    """Points are on Stan's unconstrained scale, one to a row. Files go to `folder`."""

    def __init__(self, executable: Path, folder: Path, problem: Problem) -> None:
        self.executable, self.folder, self.problem = executable, folder, problem
        self.data = self._written("data", problem.data)

    def log_densities(self, points: Array) -> Array:
        """(points, 1 + size): each log density, or −∞ where Stan rejects it, and then its gradient."""
        is_scrambled = self._scrambles_points
        try:
            return self._log_prob(_scrambled(points) if is_scrambled else points)
        except RuntimeError:  # One bad point stops the whole batch.
            if len(points) == 1:
                return np.r_[-np.inf, 0 * points[0]][None]
            return np.vstack([self.log_densities(half) for half in np.array_split(points, 2)])

    def outputs_at(self, points: Array, seed: int) -> dict[str, Array]:
        """Each point starts a chain that stays where it is, and so writes its transformed parameters."""
        rows: list[Array] = []
        for batch in np.array_split(points, -(-len(points) // _CHAINS_AT_ONCE)):
            for chain, point in enumerate(batch, start=1):
                self._written(f"start_{chain}", self.problem.constrained(point))
            still = "algorithm=fixed_param", "num_warmup=0", "num_samples=1", f"num_chains={len(batch)}"
            self._call("sample", *still, f"init={self.folder / 'start.json'}", seed=seed + len(rows))
            for chain in range(1, len(batch) + 1):
                lines = (self.folder / f"output_{chain}.csv").read_text(encoding="utf-8").splitlines()
                header, row = (line for line in lines if line and not line.startswith("#"))
                rows.append(np.array(row.split(","), dtype=float))
        return self._outputs(header, np.array(rows))

    def own_normal_draws(self, mode: dict[str, Any], sampler: Sampler) -> dict[str, Array]:
        method = "laplace", f"mode={self._written('mode', mode)}", "jacobian=1", f"draws={sampler.length}"
        draws = self._table(*method, seed=sampler.seed)
        if len(draws) < sampler.length or draws.isna().any(axis=None):
            raise FitError("CmdStan's Laplace approximation gave no valid draws. Use --method nuts.")
        log_weight = (draws["log_p__"] - draws["log_q__"]).to_numpy()
        return self._outputs(",".join(draws.columns), draws.to_numpy()) | {"log_weight": log_weight}

    @cached_property
    def _scrambles_points(self) -> bool:
        """CmdStan up to 2.37 stores a matrix by columns, and then takes each run of values for a point."""
        problem = self.problem
        points = np.array([problem.unconstrained(problem.start(seed)) for seed in (0, None)])
        expected = self._log_prob(points[-1])[0]
        for is_scrambled in (True, False):
            try:
                if np.allclose(self._log_prob(_scrambled(points) if is_scrambled else points)[-1], expected):
                    return is_scrambled
            except RuntimeError:
                continue
        raise FitError("This CmdStan's log_prob takes no batch of points. Use --engine embedded.")

    def _log_prob(self, points: Array) -> Array:
        file = self._written("points", {"params_r": points})
        return self._table("log_prob", f"unconstrained_params={file}", "jacobian=1").to_numpy()

    def _outputs(self, header: str, rows: Array) -> dict[str, Array]:
        variables = stanio.parse_header(header)
        return {x: variables[x].extract_reshape(rows) for x in self.problem.outputs if x in variables}

    def _written(self, name: str, values: dict[str, Any]) -> Path:
        return written(self.folder / f"{name}.json", values)

    def _table(self, *method: str, seed: int = 0) -> pd.DataFrame:
        self._call(*method, seed=seed)
        return pd.read_csv(self.folder / "output.csv", comment="#")

    def _call(self, *method: str, seed: int) -> None:
        data, output = f"file={self.data}", f"file={self.folder / 'output.csv'}"
        rest = "data", data, "random", f"seed={seed}", "output", output, f"sig_figs={DIGITS}"
        done = subprocess.run([self.executable, *method, *rest], capture_output=True, text=True)
        if done.returncode:
            cause = (done.stderr or done.stdout).strip()[-300:]
            raise RuntimeError(f"CmdStan's {method[0]} stopped: {cause}")


def _scrambled(points: Array) -> Array:
    return points.reshape(-1).reshape(points.shape, order="F")
