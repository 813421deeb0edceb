"""Which annotations a clustering is said to follow."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gpuvarsel.judging.annotations import links
from gpuvarsel.wording.annotations import followed

LABELS = np.arange(120) % 3


def test_p_values_agree_with_scipy():
    random = np.random.default_rng(0)
    age, site = random.normal(0.3 * LABELS).round(1), random.choice(list("abcd"), 120)
    found = {each.column: each for each in links(pd.DataFrame({"age": age, "site": site}), LABELS)}
    by_cluster = [age[k == LABELS] for k in range(3)]
    assert found["age"].p_value == pytest.approx(stats.kruskal(*by_cluster).pvalue)
    assert found["site"].p_value == pytest.approx(
        stats.chi2_contingency(pd.crosstab(site, LABELS))[1]
    )


def test_ids_constants_holes_and_chance_are_not_followed():
    columns = {
        "id": [f"r{i}" for i in range(120)],
        "constant": 1,
        "empty": np.nan,
        "litter": [f"p{i // 3}" for i in range(120)],
        "batch": pd.Series(LABELS == 0).mask(np.arange(120) < 9),
    }
    found = links(pd.DataFrame(columns), np.where(np.arange(120) > 110, -1, LABELS))
    assert [each.column for each in found] == ["batch", "litter"]
    # 102 rows, and Bergsma's terms for a table of 2 by 3: (1 - 2/101) / (1 - 1/101).
    assert found[0].strength == pytest.approx(np.sqrt(99 / 100))
    assert followed(found) == "is strongly associated with 'batch' (strength 0.99)"
    assert followed(found[1:]) == "shows no association with 'litter'"
