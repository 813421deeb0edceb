"""The page and the notebook's card of an automatic model."""

import json

import numpy as np
import pandas as pd
import pytest

from gpuvarsel import load
from tests.report.reading import report_of


@pytest.fixture(scope="module")
def report(browser, tmp_path_factory):
    """Two crossed groupings, a wild row and a covariate, with markup for every name."""
    random, rows = np.random.default_rng(0), np.arange(80)
    first, second = rows % 2, rows // 2 % 2
    values = random.normal(size=(80, 8))
    values += np.outer(first, [9] * 3 + [0] * 5) + np.outer(second, [0] * 3 + [6] * 3 + [0] * 2)
    values[5, 6:] = -90, 90
    table = pd.DataFrame(values).rename(index="<u>{}</u>".format, columns="<b>{}</b>".format)
    table["<s>batch</s>"] = np.where(first, "<i>a</i>", "b")
    table["<s>type</s>"] = np.where(second, "<i>c</i>", "d")
    table["<i>age</i>"] = random.normal(size=80)
    folder = tmp_path_factory.mktemp("views")
    table.to_csv(folder / "table.csv")
    flags = "--exclude <s>batch</s> --truth <s>type</s> --adjust <i>age</i> --clusters 2 --starts 4"
    return report_of(folder, f"auto {flags}")


def test_it_opens_with_the_verdict_and_what_the_clusters_go_with(visit, report):
    page = visit(report, viewport={"width": 360, "height": 700})
    assert json.loads(report.with_name("summary.json").read_text())["verdict"] in page.inner_text(
        "#sure"
    )
    assert "'<i>age</i>'" in page.inner_text("#choices")
    assert "'<s>batch</s>' (strength 1.00)" in page.inner_text("header")
    assert "<u>5</u>" in page.inner_text("#outliers")
    assert "</b>" in page.inner_text("#markers")
    assert page.locator("#crossing td").all_inner_texts() == ["20"] * 4
    assert page.locator("b, i, u, s").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_reader_opens_a_further_view_without_script(visit, report):
    page = visit(report, java_script_enabled=False)
    page.click("header a[href='#views']")
    assert not page.is_visible("#view-2 img")
    page.click("#view-2 summary")
    assert page.is_visible("#view-2 img")
    assert "'<s>type</s>': ARI 1.00" in page.inner_text("#view-2")


def test_the_card(report):
    html = load(report.with_name("model.safetensors"))._repr_html_()
    for text in ("Both clusters are clearly apart", "&lt;i&gt;age", "View 2 has 2 clusters"):
        assert text in html
    assert not [mark for mark in ("<b>", "<i>", "<u>") if mark in html]
