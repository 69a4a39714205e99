"""`make test-cmdstan`: get CmdStan, compile what the cache lacks, and run the tests that need it."""

import os
import subprocess
import sys
import time
import warnings

from spatialzoo.base.errors import FitWarning
from spatialzoo.base.workers import alone
from spatialzoo.engines import cmdstan_home
from spatialzoo.engines.cmdstan_build import compile_all
from tests.cmdstan.cases import every_problem
from tests.cmdstan.install import ensure_cmdstan


def main():
    started = time.perf_counter()
    ensure_cmdstan()
    print(
        f"CmdStan is in {cmdstan_home.find().path}, after {time.perf_counter() - started:.0f} s", flush=True
    )
    with alone(), warnings.catch_warnings(action="ignore", category=FitWarning):
        problems = every_problem()
    os.environ["SPATIALZOO_CORES"] = "2"
    new = compile_all(problems)
    programs = len({problem.source for problem in problems})
    print(f"{programs} programs, {len(new)} newly compiled, after {time.perf_counter() - started:.0f} s")
    sys.stdout.flush()
    tests = "pytest", "tests/cmdstan", "-m", "cmdstan", "-n", "2", *sys.argv[1:]
    return subprocess.run([sys.executable, "-m", *tests]).returncode


if __name__ == "__main__":
    sys.exit(main())
