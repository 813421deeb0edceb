"""--indices and --bootstrap."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpuvarsel import fit_indices, load
from tests.after.test_indices import items


def survey(**more):
    noise = np.random.default_rng(1).integers(2, size=200)
    table = pd.DataFrame(items()).astype(int).add_prefix("q").assign(noise=noise, **more)
    table.to_csv("survey.csv", index=False)
    return table


def test_the_table_is_that_of_the_function(cli):
    table = survey()
    record = cli("fit survey.csv --clusters 1-3 --starts 8 --bootstrap 19 --out out --json").json
    saved = pd.read_csv("out/indices.csv", index_col="n_components")
    found = fit_indices(load("out"), table, range(1, 4), n_bootstrap=19)
    pd.testing.assert_frame_equal(saved, found, rtol=1e-5)
    lines = pd.DataFrame(record["indices"].pop("table")).set_index("n_components")
    pd.testing.assert_frame_equal(lines, found)
    assert record["indices"] == found.attrs
    assert "noise" not in record["indices"]["variables"]
    assert record["command"].endswith("--indices --bootstrap 19")
    assert "19 replications" in record["methods"]

    cli("fit survey.csv --clusters 2 --starts 8 --out out")
    assert not Path("out/indices.csv").exists()


def test_all_the_columns_can_be_kept(cli):
    survey()
    record = cli("fit survey.csv --clusters 2 --starts 8 --support all --indices --json").json
    assert [line["n_parameters"] for line in record["indices"]["table"]] == [*range(7, 48, 8)]
    assert "--support all" in record["command"]
    assert "no selection" in record["methods"]


def test_the_summary_says_what_was_fitted_and_found(cli):
    survey()
    out = " ".join(cli("auto survey.csv --views 1 --clusters 1-3 --bootstrap 19").out.split())
    assert "Each line is a latent class model" in out
    assert "CAIC are least at 2 clusters" in out
    assert "does not reject is that of 2 clusters against 3" in out


def test_survey_weights_refuse_the_bootstrap_before_the_fit(cli):
    survey(w=np.linspace(0.5, 2, 200))
    done = cli("fit survey.csv --weights w --bootstrap 19")
    assert done.status == 1 and "survey" in done.err
    assert done.status != 0
    assert "Found" not in done.out
