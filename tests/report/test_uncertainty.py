"""The page's standard errors, residuals and odds, for groups with the user's own names."""

import numpy as np
import pandas as pd

from tests.report.reading import report_of


def test_it_shows_them_under_the_groups_names(browser, visit, tmp_path):
    random, truth = np.random.default_rng(0), np.arange(90) % 3
    names = np.array(["<b>one</b>", "$\\frac$", "_three"])
    table = pd.DataFrame(random.normal(8 * np.eye(3)[truth]), columns=["<i>a", "b", "c"])
    table["group"], table["<s>age"] = names[truth], random.normal(truth)
    table.to_csv(tmp_path / "table.csv", index=False)
    report = report_of(tmp_path, "auto --labels group --predictor <s>age")
    page = visit(report, viewport={"width": 360, "height": 700})
    assert set(page.locator("#profiles thead .chip").all_inner_texts()) == set(names)
    ratio = pd.read_csv(report.with_name("odds.csv"))["odds_ratio"][0]
    assert f"{ratio:.3g} (" in page.inner_text("#odds")
    assert page.locator("#estimates tbody tr").count() == 4
    assert page.locator("#residuals tbody tr").count() == 3
    assert page.locator("b, i, s").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
