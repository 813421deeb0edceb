import pandas as pd

from gpuvarsel.cli import main
from tests.batches.test_fits import unbalanced


def test_the_page_shows_each_clusters_make_up_by_batch(visit, tmp_path):
    X, _, batch = unbalanced(120)
    file, out = tmp_path / "sites.csv", tmp_path / "out"
    pd.DataFrame(X).add_prefix("x").assign(site=batch).to_csv(file, index=False)
    assert main(["auto", str(file), "--batch", "site", "--views", "1", "--out", str(out)]) == 0
    shares = pd.crosstab(batch, pd.read_csv(out / "labels.csv")["cluster"], normalize="columns")
    section = visit(out / "report.html").locator("#batches")
    cells = section.locator("tbody tr").first.locator("td").all_inner_texts()
    assert cells == [*(f"{share:.0%}" for share in shares.loc["north"]), "60"]
    assert section.locator("img").count() == 1
