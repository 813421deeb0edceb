import json

import numpy as np
import pandas as pd
import pytest

import gpuvarsel
from experiments.simulate import shifted_clusters
from gpuvarsel import InputError


@pytest.fixture
def file(tmp_path):
    dataset = shifted_clusters(0, n_rows=60, n_relevant=2, n_variables=4, centres=(3, -3))
    table = dataset.table.assign(group=np.array(["a", "b"])[dataset.truth], batch=1)
    table.to_csv(tmp_path / "mine.csv", index=False)
    return tmp_path / "mine.csv"


@pytest.fixture
def own(file):
    return (f"data.path='{file}'", "data.truth=group", "data.exclude=[batch]", "preset=full")


def test_fit_passes_options_to_the_estimator_and_saves_the_model(run, own, file, tmp_path):
    options = (
        "method.micl.n_components=[1,2]",
        "method.micl.prior={beta: 2.0, sparse: false}",
        "method.micl.kinds={x4: continuous}",
    )
    (row,) = run("experiment=fit", *own, *options).to_dict("records")
    assert (row["n_components"], json.loads(row["selected"]), row["ari"]) == (2, ["x1", "x2"], 1)
    table, model = pd.read_csv(file).iloc[:, :4], gpuvarsel.load(tmp_path / "run/model.safetensors")
    labels = pd.read_csv(tmp_path / "run" / "labels.csv")["cluster"]
    np.testing.assert_array_equal(model.predict(table), labels)
    prior = gpuvarsel.Prior(beta=2.0, sparse=False)
    exact = gpuvarsel.integrated_likelihood(table, labels, ["x1", "x2"], prior=prior)
    assert row["icl"] == pytest.approx(exact)


def test_refit_takes_its_model_from_an_earlier_run(run, own, tmp_path):
    first = run("experiment=fit", *own, "method.micl.n_components=2", "method.micl.prior=paper")
    source = ("experiment=refit", "preset=full", f"experiment.source='{tmp_path / 'run'}'")
    mle = run(*source, out="mle")
    mode = run(*source, "method.micl.estimate=map", out="map")
    assert mle["selected"][0] == mode["selected"][0] == first["selected"][0]
    assert mle["icl"][0] == pytest.approx(first["icl"][0])
    assert mle["log_likelihood"][0] == pytest.approx(first["log_likelihood"][0])
    assert mode["log_likelihood"][0] < mle["log_likelihood"][0] - 0.01


def test_refit_keeps_the_model_that_the_config_gives(run, own):
    model = ("method.micl.n_components=3", "method.micl.support=[x1,x4]")
    results = run("experiment=refit", *own, *model)
    assert (results["n_components"][0], json.loads(results["selected"][0])) == (3, ["x1", "x4"])


def test_benchmarks_run_on_a_file_and_notice_when_it_changes(run, own, file):
    study = ("experiment=benchmarks", *own, "experiment.clusters=[known]", "replicates=1")
    assert run(*study)["ari"].tolist() == [1, 1, 1]
    pd.read_csv(file)[1:].to_csv(file, index=False)
    with pytest.raises(InputError, match="contents of mine have changed"):
        run(*study)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["experiment=fit", "data.path=null"], "Give data.path=FILE"),
        (["experiment=fit", "data.truth=grup"], "no column 'grup'"),
        (["experiment=fit", "method.micl.support=[x9]"], "x9"),
        (["experiment=fit", "method.micl.prior={gamma: 1}"], "gamma"),
        (["experiment=refit"], "refit needs a model"),
        (["experiment=refit", "experiment.source=nowhere"], "holds no config"),
        (["experiment=benchmarks", "data.exclude=[]"], "'batch' of mine is constant"),
        (["experiment=benchmarks", "data.truth=null"], "'group' of mine is not numeric"),
        (["experiment=benchmarks", "data.truth=null", "methods=[micl]"], "data.truth=COLUMN"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(run, own, tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        run(*own, *overrides)
    assert not (tmp_path / "run").exists()
