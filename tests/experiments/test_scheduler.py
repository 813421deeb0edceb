"""The key ``scheduler``, on a cluster on loopback."""

import json
import socket

import numpy as np
import pandas as pd
import pytest

from experiments.collect import collect
from experiments.data import load_all
from experiments.framework.sweep import job_folder
from experiments.simulate import shifted_clusters
from gpuvarsel import InputError

anndata = pytest.importorskip("anndata")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def scheduler():
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as local:
        yield f"scheduler={local.scheduler_address}"


def save(path, seed=0):
    dataset = shifted_clusters(seed, n_rows=200, n_relevant=2, n_variables=4, centres=(3, -3))
    obs = pd.DataFrame({"group": dataset.truth}, [f"r{row}" for row in range(200)])
    var = pd.DataFrame(index=dataset.table.columns)
    anndata.AnnData(dataset.table.to_numpy(), obs, var).write_h5ad(path)


@pytest.fixture
def fit(tmp_path):
    save(tmp_path / "mine.h5ad")
    data = f"data.path='{tmp_path / 'mine.h5ad'}'", "data.truth=group", "data.lazy_above=0"
    return "experiment=fit", "method.micl.n_components=2", *data


def test_a_large_file_stays_on_disk_only_with_a_scheduler(configure, fit):
    def dataset(*overrides):
        config = configure(*fit, *overrides)
        return load_all(config.data, config.lazy_above)["mine"]

    loaded, lazy = dataset(), dataset("scheduler=somewhere")
    assert lazy.is_lazy and not loaded.is_lazy
    assert not dataset("scheduler=somewhere", "data.lazy_above=100000").is_lazy
    np.testing.assert_array_equal(lazy.truth, loaded.truth)
    np.testing.assert_array_equal(lazy.table.matrix.compute(scheduler="sync"), loaded.table)


def test_the_scheduler_is_no_part_of_a_run(run, fit, scheduler, tmp_path):
    first = run(*fit)
    for overrides in ([scheduler], []):
        pd.testing.assert_frame_equal(run(*fit, *overrides), first)
    assert job_folder(["seed=1", scheduler]) == job_folder(["seed=1"])
    save(tmp_path / "mine.h5ad", seed=1)
    with pytest.raises(InputError, match="contents of the file mine have changed"):
        run(*fit, scheduler)


def test_a_file_is_fitted_on_the_cluster(run, fit, scheduler, tmp_path):
    (row,) = run(*fit, scheduler).to_dict("records")
    assert (row["ari"], json.loads(row["selected"])) == (1, ["x1", "x2"])
    assert pd.read_csv(tmp_path / "run" / "labels.csv")["id"].iloc[-1] == "r199"
    run(*fit, "seed=1", out="loaded")
    assert len(collect([tmp_path / "run", tmp_path / "loaded"], tmp_path / "both")) == 2


def test_a_scheduler_that_does_not_answer_leaves_no_folder(run, fit, tmp_path, monkeypatch):
    monkeypatch.setattr("gpuvarsel.data.scheduler.SCHEDULER_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            run(*fit, f"scheduler=tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert not (tmp_path / "run").exists()
