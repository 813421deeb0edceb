"""Sex, a share of genes, a gate question or a code beside a scale is named, if it is the cause."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from gpuvarsel import AutoMixture
from gpuvarsel.fitting.request import Request
from gpuvarsel.judging.confounders import suspicions
from gpuvarsel.judging.genes import gene_sets
from gpuvarsel.wording.suspects import found
from tests.judging.artefacts import MITOCHONDRIAL, SEXED, expression, gated, ratings
from tests.tables import fit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RIBOSOMAL = [f"Rp{unit}{n}" for unit in "ls" for n in range(3, 9)]


def said(table, labels):
    """The warnings on these clusters, had a fit found them in all the columns."""
    result = replace(fit(table, 2, n_init=1, support="all")._fitted, labels=labels.astype(int))
    return list(suspicions(table, Request.of(table, {}), result))


@pytest.mark.parametrize(
    ("name", "genes"),
    [
        ("sex", SEXED),
        ("sex", {gene.title(): change for gene, change in SEXED.items()}),
        ("sex", {"ENSG00000229807.9": 0.01, "ENSG00000129824.15": 100, "rna:UTY": 100}),
        ("mitochondrial", MITOCHONDRIAL),
        ("mitochondrial", dict.fromkeys(["mt.Nd1", "mt:CoI", "COX3", "mt-cyb"], 6)),
        ("ribosomal", dict.fromkeys(RIBOSOMAL, 4)),
        ("control", dict.fromkeys(["AFFX-BioB-3_at", "AFFX-BioC-5_at", "AFFX-CreX-3_at"], 5)),
    ],
)
def test_genes_that_make_the_clusters(name, genes):
    table, groups, nuisance = expression(genes)
    assert list(found(said(table, nuisance))) == [name]
    assert list(found(said(np.log2(table + 1) - 7, nuisance))) == [name]
    assert not said(table, groups)


@pytest.mark.parametrize("genes", [SEXED, MITOCHONDRIAL])
def test_real_groups_that_also_differ_in_them(genes):
    table, groups, _ = expression(genes, is_confounded=True)
    assert not said(table, groups)


def test_genes_of_like_names_are_in_no_set():
    names = ["MTOR", "MT1A", "MT2A", "MTHFR", "RPS6KA1", "RPS6KB1", "RPS19BP1", "COX10", "STS"]
    assert not gene_sets([*names, *map(str, range(20))])


def test_the_other_grouping_is_the_second_view():
    table, groups, sex = expression(SEXED, shift=2)
    model = AutoMixture(2, n_views=2, n_init=6, random_state=0).fit(table)
    assert adjusted_rand_score(sex, model.labels_) == 1
    assert adjusted_rand_score(groups, model.views_[1].labels_) == 1
    assert not set(table.columns[model.views_[1].support_]) & set(SEXED)
    assert model.warnings_[0].endswith("View 2 is the grouping without them.")


@pytest.mark.parametrize(
    ("filler", "flag"), [(0, "--na 0"), ("skipped", "--na skipped"), (1, None), (np.nan, None)]
)
def test_questions_that_were_not_asked(filler, flag):
    table, groups = gated(filler)
    warning, *_ = said(table, table["works"] == "no")
    assert list(found([warning])) == ["skip"] and "'works'" in warning and "'job0'" in warning
    assert "--exclude works --exclude 'job*'" in warning
    assert warning.endswith(f"{flag}.") if flag else "--na" not in warning
    assert "skip" not in found(said(table, groups))


@pytest.mark.parametrize(("code", "flag"), [(0, "--na 0"), (6, "--na 6")])
def test_a_code_beside_the_scale(code, flag):
    table, groups = ratings(code)
    (warning,) = said(table, groups)
    assert warning.endswith(f"{flag}.")


def test_true_ends_and_nominal_items_are_no_codes():
    table, groups = ratings(None)
    assert not said(table - 1, groups)
    random = np.random.default_rng(0)
    bounds = random.dirichlet(np.ones(5), (2, 15)).cumsum(-1)[groups]
    nominal = (random.random((len(groups), 15, 1)) > bounds).sum(-1)
    assert "code" not in found(said(pd.DataFrame(nominal).add_prefix("q"), groups))
