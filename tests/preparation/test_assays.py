"""Blocks of columns that are prepared apart."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from experiments.auto import artefact_tables as tables
from gpuvarsel import AutoMixture, InputError, load
from gpuvarsel.cli import main
from tests.auto.tables import ari, auto


def two_counts():
    """Two assays with depths of their own, of which only the narrow one holds groups."""
    random, truth = np.random.default_rng(0), np.arange(150) % 2
    effects = 0.6 * np.outer(2 * truth - 1, [1, -1, 1, -1] + [0] * 8)
    rates = random.lognormal(0, 1, 400), 40 * np.exp(effects)
    rna, adt = (pd.DataFrame(random.poisson(r * random.lognormal(0, 0.6, (150, 1)))) for r in rates)
    return rna.add_prefix("rna:").join(adt.add_prefix("adt:")), truth


@pytest.mark.parametrize(
    "draw", [tables.counts_and_an_age, tables.counts_and_antibodies, tables.expression_and_clinic]
)
def test_blocks_are_found_by_their_values(draw):
    table, truth = draw(np.random.default_rng(2))
    model = auto(table.to_numpy())
    n_others = (~table.columns.str.startswith("gene")).sum()
    said = f"the rest ({n_others} columns" if n_others > 1 else "Of another kind than the other"
    assert said in model.choices_[0]
    assert ari(truth, model.labels_) > 0.9


def test_a_whole_numbered_age_is_no_count():
    table, _ = tables.counts_and_an_age(np.random.default_rng(2))
    model = auto(table.assign(age=table["age"].round()))
    assert model.variables_["kind"].tolist()[-2:] == ["count", "continuous"]


def test_a_narrow_block_is_heard_beside_a_wide_one():
    table, truth = two_counts()
    model = auto(table)
    assert "rna (400 columns), adt (12 columns)" in model.choices_[0]
    assert ari(truth, model.labels_) == 1
    assert all(name.startswith("adt:") for name in table.columns[model.support_])

    # A missing value is filled at the depth of its own block.
    deeper = table.mul(np.where(table.columns.str.startswith("rna"), 5, 1)).astype(float)
    deeper["adt:9"] = np.nan
    assert model.impute(deeper)["adt:9"].mean() == pytest.approx(table["adt:9"].mean(), rel=0.15)


def test_named_blocks_are_kept_with_the_model(tmp_path):
    table, truth = two_counts()
    table.columns = table.columns.str.replace(":", "")
    assert "blocks" not in auto(table).choices_[0]
    model = auto(table, blocks={"antibodies": "adt*"})
    assert ari(truth, model.labels_) == 1
    model.save(tmp_path / "m")
    np.testing.assert_array_equal(clone(load(tmp_path / "m")).fit(table).labels_, model.labels_)
    by_place = auto(table.to_numpy(), blocks={"antibodies": range(400, 412)})
    np.testing.assert_array_equal(by_place.labels_, model.labels_)


def test_the_command_takes_blocks(capsys, tmp_path):
    table, truth = two_counts()
    table.assign(group=truth).to_csv(tmp_path / "t.csv", index=False)
    flags = "--block", "a=adt:?", "--block", "a=adt:1?", "--truth", "group", "--json"
    assert main(["auto", str(tmp_path / "t.csv"), *flags, "--views", "1"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["ari"] == 1
    assert "the rest (400 columns), a (12 columns)" in record["choices"][0]


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ("rna:*", "must be a dict"),
        ({"a": 1.5}, "needs a pattern"),
        ({"a": "protein*"}, "matches no column"),
        ({"a": 999}, "does not have"),
        ({"a": "rna:*", "b": "*:1"}, "both have 'rna:1'"),
    ],
)
def test_bad_blocks_are_refused(blocks, message):
    with pytest.raises(InputError, match=message):
        AutoMixture(blocks=blocks).fit(two_counts()[0])
