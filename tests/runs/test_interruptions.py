"""Nothing is lost: real processes, real signals, and a disk that fills up."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pandas as pd
import psutil
import pytest

import spatialzoo as sz
from tests import made

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")
COMPARE = "compare points.csv --response z --basis 2 --chains 2 --warmup 100 --draws 40 --out o"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made.points().to_csv("points.csv", index=False)


def start(line, cores=1, **options):
    command, environment = (
        [sys.executable, "-m", "spatialzoo", *line.split()],
        {"SPATIALZOO_CORES": str(cores)},
    )
    return subprocess.Popen(
        command,
        env=os.environ | environment,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def read_until(process, text):
    assert any(text in line for line in process.stderr), f"The run ended without saying {text!r}."


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            found += [process] * (process.status() != psutil.STATUS_ZOMBIE)
    return found


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
@pytest.mark.slow
def test_a_stop_in_mid_sampling_leaves_no_process_and_no_result(stop, status, tmp_path, run):
    line = "fit points.csv --response z --model fr --chains 2 --warmup 50000000 --out o"
    # A test run in a shell's background would pass on its deafness to Ctrl-C.
    process = start(line, cores=2, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    try:
        read_until(process, "Sampling")
        time.sleep(3)
        assert "Another run" in run(*line.split())[1]
        workers = psutil.Process(process.pid).children(recursive=True)
        assert len(workers) >= 2
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        assert process.wait(30) == status
        psutil.wait_procs(workers, timeout=5)
        assert not alive(workers)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert stop == signal.SIGKILL or "Traceback" not in process.stderr.read()
    with pytest.raises(sz.InputError, match="not a whole fit"):
        sz.load(tmp_path / "o")


def test_a_killed_comparison_resumes_to_the_same_scores(tmp_path, run):
    line = f"{COMPARE} --models fr,cgp0 --folds 2 --no-report"
    process = start(line)
    read_until(process, "Fitting cgp0")
    process.kill()
    process.wait()
    assert not {"run.toml", "scores.csv"} & set(os.listdir("o"))
    assert run(*line.split(), "--seed", 2)[0] == 2
    status, printed = run(*line.split())
    assert status == 0
    assert "Resuming: fr had" in printed
    assert "Resuming: fold 2 of fr" in printed
    assert "Sampling fr" not in printed
    models = {"fr": sz.FR(basis=[2]), "cgp0": sz.CGP0()}
    whole = sz.compare(models, sz.Observations("points.csv", "z"), folds=2, chains=2, warmup=100, draws=40)
    assert pd.read_csv("o/scores.csv")["crps"].tolist() == pytest.approx(whole.scores["crps"].tolist(), 1e-12)


@pytest.mark.slow
def test_a_full_disk_spares_the_old_file_and_the_finished_fits(tmp_path, run):
    import resource

    def with_room_for(size):
        return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    process = start(f"{COMPARE} --models fr", preexec_fn=with_room_for(100_000))
    printed = process.communicate()[1]
    assert (process.returncode, "Traceback" in printed) == (1, False)
    assert not list(tmp_path.rglob("report.html")) + list(tmp_path.rglob("run.toml"))
    assert "Resuming: fr" in run(*COMPARE.split(), "--models", "fr")[1]
    (tmp_path / "p.csv").write_text("old")
    process = start("predict o/fr points.csv --out p.csv --overwrite", preexec_fn=with_room_for(2000))
    assert process.wait() == 1
    assert (tmp_path / "p.csv").read_text() == "old"
    assert not list(tmp_path.rglob(".partial*"))


@pytest.mark.slow
def test_one_failure_spares_the_rest_and_is_tried_again(tmp_path, run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sz.CGP0, "fitted", lambda *_: 1 / 0)
        assert run(*COMPARE.split(), "--models", "cgp0,fr")[0] == 1
    assert pd.read_csv("o/scores.csv")["status"].tolist() == ["failed", "not converged"]
    assert "cgp0 failed" in (tmp_path / "o/report.html").read_text()
    status, printed = run(*COMPARE.split(), "--models", "cgp0,fr")
    assert (status, "Resuming: fr" in printed) == (0, True)
    assert pd.read_csv("o/scores.csv")["crps"].notna().all()


def test_sigterm_stops_a_sampler_that_runs_in_process():
    process = start("fit points.csv --response z --model fr --chains 1 --warmup 50000000 --out o")
    try:
        read_until(process, "Sampling")
        time.sleep(2)
        process.terminate()
        assert process.wait(20) == 130
    finally:
        process.kill()


def test_overwriting_leaves_a_whole_result_at_its_path_wherever_it_stops(tmp_path, run, monkeypatch):
    line = "fit points.csv --response z --model fr --chains 1 --warmup 30 --draws 10 --overwrite --out o"
    monkeypatch.setattr("spatialzoo.runs.folders.write_report", lambda _, path: path.write_text("report"))
    run(*line.split(), "--seed", 1)
    real, seeds = os.replace, []

    def watched(*arguments):
        seeds.append(sz.load(tmp_path / "o").sampler.seed)
        real(*arguments)

    monkeypatch.setattr(os, "replace", watched)
    assert run(*line.split(), "--seed", 2)[0] == 0
    assert seeds == sorted(seeds)
    assert set(seeds) == {1, 2}
    assert sorted(os.listdir("o")) == ["fit.json", "posterior.nc", "report.html", "run.toml", "summary.csv"]


def test_a_saved_folder_has_the_usual_permissions(tmp_path):
    made.fit_of("fr").save(tmp_path / "fit")
    (tmp_path / "usual").mkdir()
    assert (tmp_path / "fit").stat().st_mode == (tmp_path / "usual").stat().st_mode
