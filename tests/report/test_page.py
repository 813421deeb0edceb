"""report.html, in a real browser."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.report.reading import report_of

ODD_NAMES = ["<b>x</b>", "</script><script>console.log(1)</script>", '$\\frac$" onload="{{ 7 }}']


def report_on(table, flags, folder):
    table.to_csv(folder / "table.csv")
    return report_of(folder, f"fit {flags}")


@pytest.fixture(scope="module")
def report(browser, tmp_path_factory):
    """Two clusters in three of 150 variables, with missing values and with markup for names."""
    random, is_first = np.random.default_rng(0), np.arange(50) < 30
    table = pd.DataFrame(random.normal(size=(50, 147))).add_prefix("gene_")
    table[ODD_NAMES[0]] = random.normal(9 * is_first)
    table[ODD_NAMES[1]] = random.normal(-7 * is_first)
    table[ODD_NAMES[2]] = np.where(is_first, "<i>up</i>", "=1+1")
    table = table.mask(random.random(table.shape) < 0.03).rename(index="<u>{}</u>".format)
    table["<s>group</s>"] = np.where(is_first, "<b>A</b>", "B")
    flags = "--truth <s>group</s> --clusters 1-2 --permutations 3 --resamples 2"
    return report_on(table, flags, tmp_path_factory.mktemp("report"))


def listed(page):
    return page.locator("#variable-table tbody td:nth-child(2)").all_inner_texts()


def test_the_finding_and_warnings_come_first_and_the_rest_follows(visit, report):
    page, summary = visit(report), json.loads(report.with_name("summary.json").read_text())
    assert page.inner_text("h1") == summary["finding"]
    assert summary["warnings"]
    assert all(warning in page.inner_text("header #warnings") for warning in summary["warnings"])
    links = page.eval_on_selector_all("nav a", "all => all.map(each => each.hash.slice(1))")
    assert links == page.eval_on_selector_all("section", "all => all.map(each => each.id)")
    assert {"plots", "profiles", "estimates", "residuals", "methods"} < set(links)
    assert "does not confirm" in page.inner_text("#warnings")
    assert "--check" not in page.inner_text("#next")
    assert "p = 0.25" in page.inner_text("#checks")
    assert "ARI 1.00" in page.inner_text("#truth")
    assert page.text_content("#command") == summary["command"]
    drawn = page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth > 0 && !!i.alt)")
    assert len(drawn) > 5 and all(drawn)


def test_search(visit, report):
    page = visit(report)
    assert len(listed(page)) == 100
    page.click("#more")
    assert len(listed(page)) == 150
    for query, expected in {
        "GENE_146": ["gene_146"],
        "gene_3, gene_77 absent": ["gene_3", "gene_77"],
        "categorical": [ODD_NAMES[2]],
        "<b>": [ODD_NAMES[0]],
        "(.*": [],
    }.items():
        page.fill("#search", query)
        assert sorted(listed(page)) == expected
    assert page.inner_text("#count") == "No variable matches"


@pytest.mark.parametrize("has_script", [True, False])
def test_markup_stays_text(visit, report, has_script):
    page = visit(report, java_script_enabled=has_script)
    assert page.locator("b, i, u, s, [onload]").count() == 0
    assert page.locator("script").count() == 2
    assert sorted(listed(page)[:3]) == sorted(ODD_NAMES)
    for text in ("<i>up</i>", "<u>49</u>", "<s>group</s>", "<b>A</b>"):
        assert text in page.text_content("main")


def test_a_narrow_window_does_not_scroll_sideways(visit, report):
    page = visit(report, viewport={"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_no_clusters(visit, tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 5))).add_prefix("x")
    page = visit(report_on(table, "--clusters 1-2", tmp_path))
    assert page.locator("#overview, #profiles, #checks, #truth").count() == 0
    assert len(listed(page)) == 5


def test_roles_under_full_covariances(visit, tmp_path):
    random = np.random.default_rng(0)
    cause = random.normal(8 * (np.arange(120) % 2))
    columns = {"cause": cause, "echo": random.normal(cause, 3), "noise": random.normal(size=120)}
    page = visit(report_on(pd.DataFrame(columns), "--clusters 2 --covariance full", tmp_path))
    page.fill("#search", "redundant")
    cells = page.locator("#variable-table tbody td").all_inner_texts()
    assert cells[1:6] == ["echo", "continuous", "no", "redundant", "cause"]
