import json

import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score as ari

from tests.batches.test_fits import unbalanced


@pytest.fixture
def truth(tmp_path):
    X, truth, batch = unbalanced()
    pd.DataFrame(X).add_prefix("x").assign(site=batch).to_csv(tmp_path / "sites.csv", index=False)
    return truth


@pytest.mark.parametrize("command", ["auto", "fit"])
def test_a_fit_with_batches_is_reported_and_predicts(cli, truth, tmp_path, command):
    assert cli(f"{command} sites.csv --batch site --out out").status == 0
    out = tmp_path / "out"
    labels = pd.read_csv(out / "labels.csv")["cluster"]
    assert ari(labels, truth) > 0.97
    assert pd.read_csv(out / "variables.csv")["moved_by_batch"].sum() == 4
    record = json.loads((out / "summary.json").read_text("utf-8"))
    assert record["input"]["batch"] == "site"
    assert "--batch site" in record["command"]
    assert 'id="batches"' in (out / "report.html").read_text("utf-8")
    predicted = cli("predict out sites.csv").out.splitlines()[1:]
    assert [int(line.split(",")[1]) for line in predicted] == labels.tolist()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--batch sit", "'site'"), ("--batch site --adjust site", "both the batch")],
)
def test_a_wrong_flag_is_refused(cli, truth, flags, cause):
    found = cli(f"auto sites.csv {flags}")
    assert found.status != 0 and cause in found.err
