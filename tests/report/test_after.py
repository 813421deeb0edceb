"""The page's fit indices, outcomes, panel, dot plot and methods."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from tests.report.reading import report_of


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
    return report_of(folder, f"auto {flags} --indices")


def test_it_shows_them_all(visit, report):
    page = visit(report, viewport={"width": 360, "height": 700})
    record = json.loads(report.with_name("summary.json").read_text())
    assert page.locator("#outcomes h3").all_inner_texts() == ["<s>kind", "<u>days"]
    assert f"{100 * record['outcomes'][0]['estimate']:.1f}% (" in page.inner_text("#outcomes")
    assert page.locator("#outcomes img[alt^='Kaplan-Meier'], img[alt^='Dot plot']").count() == 2
    assert record["panel"]["variables"][0] in page.inner_text("#panel")
    least = min(line["BIC"] for line in record["indices"]["table"])
    assert page.locator("#indices tbody tr").count() == 6
    assert page.locator("#indices strong").all_inner_texts()[1] == f"{least:,.1f}"
    assert "0 (0%)" in page.inner_text("#markers")
    assert "e−30" not in page.inner_text("body").replace("-", "−")
    assert page.inner_text("#methods .paste") == record["methods"]
    cited = re.findall(r"[( ]([A-Z]\w+|von \w+)[^();]*, (\d{4})\)", record["methods"])
    listed = page.locator("#methods li").all_inner_texts()
    assert len(listed) == len(set(cited)) > 5
    assert all(any(name in each and year in each for each in listed) for name, year in cited)
    assert page.locator("b, i, u, s").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
