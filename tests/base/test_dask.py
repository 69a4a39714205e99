"""On a real cluster of worker processes, on loopback."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import spatialzoo as sz
from tests import made

pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module")
def client():
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as connected:
        yield connected


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_models_and_folds_equal_the_local_ones(client):
    models, data = {name: made.SMALL_MODELS[name] for name in ("cgp", "fr")}, made.observed("cgp")
    before = tasks_done(client)
    remote, local = (sz.compare(models, data, folds=2, scheduler=x, **made.QUICK) for x in (client, None))
    assert tasks_done(client) - before >= 2 * 3 * made.QUICK["chains"]
    pd.testing.assert_frame_equal(*(x.scores.drop(columns="seconds") for x in (remote, local)), rtol=1e-9)


def test_the_nodes_and_folds_of_ep_equal_the_local_ones(client):
    data = made.observed("bym2-poisson")
    how = {"folds": 2, "method": "ep", "draws": 100, "quiet": True}
    before = tasks_done(client)
    remote, local = (sz.compare({"bym2": sz.BYM2()}, data, scheduler=x, **how) for x in (client, None))
    assert tasks_done(client) - before >= local.fits["bym2"].diagnostics.ep["nodes"] + 2
    pd.testing.assert_frame_equal(*(x.scores.drop(columns="seconds") for x in (remote, local)), rtol=1e-9)


def test_regions_and_predictions_by_address_equal_the_local_ones(client, run, tmp_path):
    address, fit = client.scheduler.address, made.fit_of("bradley")
    remote, local = (
        sz.regionalize(fit, range(4, 7), search="two-stage", scheduler=x) for x in (address, None)
    )
    pd.testing.assert_frame_equal(remote.units, local.units)
    made.fit_of("cgp").save(tmp_path / "fit")
    made.points().to_csv(tmp_path / "new.csv", index=False)
    before = tasks_done(client)
    run(
        "predict", tmp_path / "fit", tmp_path / "new.csv", "--scheduler", address, "--out", tmp_path / "p.csv"
    )
    assert tasks_done(client) > before
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "p.csv"), made.fit_of("cgp").predict(made.points()))


@pytest.mark.slow
def test_a_worker_killed_in_mid_chain_loses_nothing(client):
    model, data, settings = sz.FR(basis=[3]), made.observed("fr"), made.QUICK | {"warmup": 15_000}
    workers = client.run(os.getpid)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(model.fit, data, scheduler=client, **settings)
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            assert not running.done()
            time.sleep(0.01)
        time.sleep(0.2)
        os.kill(workers[busy[0]], signal.SIGKILL)
        assert not running.done()
        xr.testing.assert_equal(
            running.result(120).idata["posterior"], model.fit(data, **settings).idata["posterior"]
        )


def test_the_windows_of_a_raster_equal_the_local_ones(client, monkeypatch):
    monkeypatch.setattr("spatialzoo.io.lattice.TILE", 8)
    fit, before = made.fit_of("fr"), tasks_done(client)
    axis = np.linspace(0.25, 9.75, 20)
    covariate = xr.Dataset({"w": (("y", "x"), 2 + np.add.outer(axis, axis) / 10)}, {"x": axis, "y": axis})
    remote, local = (fit.predict(covariate, scheduler=x) for x in (client, None))
    assert tasks_done(client) - before == 9
    xr.testing.assert_allclose(remote, local)
