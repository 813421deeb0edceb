"""The page's fit indices, outcomes, panel, dot plot and methods."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.report.pages import auto_report


@pytest.fixture(scope="module")
def report(browser, tmp_path_factory):
    """Counts in two clusters, with markup for every name."""
    random, truth = np.random.default_rng(0), np.arange(60) % 2
    rates = random.lognormal(1.5, 0.6, (60, 1)) * np.ones(80)
    rates[:, :20] *= 3 * (np.arange(20) % 2 == truth[:, None])
    table = pd.DataFrame(random.poisson(rates)).rename(columns="<b>{}$</b>".format)
    table["<s>kind"] = random.choice(["<i>a", "$b$", "c"], 60)
    table["<u>days"], table["died"] = random.exponential(1 + truth), random.integers(2, size=60)
    folder = tmp_path_factory.mktemp("after")
    table.to_csv(folder / "table.csv", index=False)
    flags = "--outcome <s>kind --survival <u>days,died --panel --clusters 2 --views 1 --starts 4"
    return auto_report(folder, f"{flags} --indices", dpi=30)


def test_it_shows_them_all(visit, report):
    page = visit(report, viewport={"width": 360, "height": 700})
    record = json.loads(report.with_name("summary.json").read_text())
    assert page.locator("#outcomes h3").all_inner_texts() == ["<s>kind", "<u>days"]
    assert f"{100 * record['outcomes'][0]['estimate']:.1f}% (" in page.inner_text("#outcomes")
    assert page.locator("#outcomes img[alt^='Kaplan-Meier'], img[alt^='Dot plot']").count() == 2
    assert record["panel"]["variables"][0] in page.inner_text("#panel")
    least = min(line["BIC"] for line in record["indices"]["table"])
    assert page.locator("#indices tbody tr").count() == 6
    assert page.locator("#indices .follows").all_inner_texts()[1] == f"{least:,.1f}"
    assert "0 (0%)" in page.inner_text("#markers")
    assert "e−30" not in page.inner_text("body").replace("-", "−")
    assert page.inner_text("#methods .paste") == record["methods"]
    assert page.locator("#methods li").count() == 3
    assert page.locator("b, i, u, s").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
