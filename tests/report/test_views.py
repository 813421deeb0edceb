"""The page and the notebook's card of an automatic model."""

import numpy as np
import pandas as pd
import pytest

from gpuvarsel import load
from tests.report.pages import auto_report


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
    return auto_report(folder, flags, dpi=40)


def test_it_opens_with_the_verdict_and_what_was_done(visit, report):
    page = visit(report, viewport={"width": 360, "height": 700})
    assert page.inner_text("h1 + #verdict") == "Both clusters are clearly apart."
    assert "'<i>age</i>' were subtracted" in page.inner_text("#verdict + #choices")
    assert "follows '<s>batch</s>' (strength 1.00)" in page.inner_text("#followed")
    assert "<u>5</u>" in page.inner_text("#outliers")
    assert "</b>" in page.inner_text("#markers")
    assert page.locator("#crossing td").all_inner_texts() == ["20"] * 4
    assert page.locator("b, i, u, s").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_reader_moves_between_views_without_script(visit, report):
    page = visit(report, java_script_enabled=False)
    assert (page.is_visible("#gaps"), page.is_visible("#view-2")) == (True, False)
    page.click("#view-1 .tabs a[href='#view-2']")
    assert (page.is_visible("#gaps"), page.is_visible("#view-2")) == (False, True)
    assert "view 2 with '<s>type</s>'" in page.inner_text("#view-2")
    page.click("nav a[href='#markers']")
    assert (page.is_visible("#markers"), page.is_visible("#view-2")) == (True, False)


def test_the_card(report):
    html = load(report.with_name("model.safetensors"))._repr_html_()
    for text in ("Both clusters are clearly apart", "&lt;i&gt;age", "View 2 has 2 clusters"):
        assert text in html
    assert not [mark for mark in ("<b>", "<i>", "<u>") if mark in html]
