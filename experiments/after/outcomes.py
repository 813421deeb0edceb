"""Whether ``relate`` is unbiased, covers, and holds its level, where clusters overlap."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from experiments.after.study import AfterStudy, planted_of, quietly
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Unit
from experiments.simulate import named
from gpuvarsel import relate

CASES = ("two", "three", "classes", "survey")
KINDS = ("continuous", "categorical", "survival")
LEVEL, QUANTILE = 0.05, 1.96
#: In a survey, half of the rows have this weight, and higher outcomes. The rest have weight 1.
HEAVY = 3.0


@dataclass
class OutcomeSettings:
    cases: list[str]
    n_rows: int
    draws: int

    def __post_init__(self) -> None:
        check_list("experiment.cases", self.cases, CASES)
        check_at_least("experiment.n_rows", self.n_rows, 50)
        check_at_least("experiment.draws", self.draws, 1)


def overlapping(random: np.random.Generator, case: str, n_rows: int) -> tuple[np.ndarray, ...]:
    """Eight columns, which give a tenth of the rows or more the wrong cluster; and the truth."""
    truth = random.integers(3 if case in ("three", "classes") else 2, size=n_rows)
    if case == "classes":
        chances = np.where(np.arange(8) < 4 * np.arange(3)[:, None], 0.8, 0.2)
        return (random.random((n_rows, 8)) < chances[truth]).astype(int), truth
    values = random.standard_normal((n_rows, 8))
    values[:, :6] += (
        1.5 * (np.arange(6) // 2 == truth[:, None]) if case == "three" else truth[:, None]
    )
    return values, truth


def drawn(
    random: np.random.Generator, raised: np.ndarray, heavy: np.ndarray
) -> tuple[pd.DataFrame, tuple[np.ndarray, np.ndarray]]:
    """One outcome of each kind. Censoring is uniform, and takes about a third of the rows."""
    outcomes = {
        "continuous": random.normal(2 * raised + heavy),
        "categorical": random.random(len(raised)) < 0.2 + 0.4 * raised + 0.2 * heavy,
    }
    times, ends = random.exponential(1 / (1 + 2 * raised + heavy)), random.uniform(0, 2, len(heavy))
    return pd.DataFrame(outcomes), (np.minimum(times, ends), times < ends)


def expected(kind: str, raised: np.ndarray, heavy: np.ndarray, horizon: float) -> np.ndarray:
    if kind == "survival":
        rate = 1 + 2 * raised + heavy
        return -np.expm1(-rate * horizon) / rate
    return 2 * raised + heavy if kind == "continuous" else 0.2 + 0.4 * raised + 0.2 * heavy


class Outcomes(AfterStudy[OutcomeSettings]):
    """The first planted cluster has raised outcomes. Each fit serves several draws of them."""

    Settings = OutcomeSettings
    subset_keys = ("cases",)

    def units(self) -> Iterator[Unit]:
        for case, method, i in product(self.settings.cases, self.config.methods, self.replicates):
            yield {"case": case, "method": method, "replicate": i}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        random = np.random.default_rng(self.seed("data", unit["case"], unit["replicate"]))
        values, truth = overlapping(random, unit["case"], self.settings.n_rows)
        is_survey, table = unit["case"] == "survey", named(values)
        heavy = random.integers(2, size=len(truth)) * is_survey
        weights = np.where(heavy, HEAVY, 1.0) if is_survey else None
        model = self.model(unit["method"], seed, n_components=truth.max() + 1, weighting="survey")
        with quietly():
            model.fit(table, sample_weight=weights)
        if (planted := planted_of(model.labels_, truth)) is None:
            return [{"found": False}]

        def related(raised: np.ndarray) -> tuple[dict[str, pd.DataFrame], float]:
            outcomes, survival = drawn(random, raised, heavy)
            with quietly():
                found = relate(model, table, outcomes, survival=survival, sample_weight=weights)
            kept = found[found["category"].ne(False)].replace({"outcome": {"time": "survival"}})
            return {kind: kept[kept["outcome"] == kind] for kind in KINDS}, found.attrs["horizon"]

        share, rows = is_survey * HEAVY / (1 + HEAVY), []
        strata = np.array([[0.0], [1.0]])
        for _ in range(self.settings.draws):
            (real, horizon), (null, _) = related(truth == 0), related(np.zeros(len(truth)))
            for kind in KINDS:
                true = np.array([1 - share, share]) @ expected(kind, planted == 0, strata, horizon)
                errors = real[kind]["estimate"].to_numpy() - true
                is_covered = abs(errors) < QUANTILE * real[kind]["standard_error"].to_numpy()
                rows += [
                    {
                        "found": True,
                        "kind": kind,
                        "cluster": k,
                        "error": errors[place] / np.ptp(true),
                        "plain_error": _plain_error(model.labels_ == place, truth, k, weights),
                        "covered": is_covered[place],
                        "rejected": null[kind]["p_value"].iloc[0] < LEVEL,
                    }
                    for place, k in enumerate(planted.tolist())
                ]
        return (
            pd.DataFrame(rows)
            .groupby(["found", "kind", "cluster"])
            .mean()
            .reset_index()
            .to_dict("records")
        )

    def table(self, results: pd.DataFrame) -> str:
        lines = []
        for names, rows in results.groupby(["case", "method"], sort=False):
            found = rows[rows["found"].astype(bool)]
            cells = [*names, f"{found['replicate'].nunique()} of {rows['replicate'].nunique()}"]
            if len(found):
                bias = found.groupby(["kind", "cluster"])[["plain_error", "error"]].mean().abs()
                shares = found.groupby("kind")[["covered", "rejected"]].mean().loc[list(KINDS)]
                cells += [markdown.number(bias["plain_error"].max(), 3)]
                cells += [", ".join(f"{bias.loc[kind, 'error'].max():.3f}" for kind in KINDS)]
                cells += [", ".join(f"{100 * x:.1f}" for x in shares[name]) for name in shares]
            lines.append(cells + [markdown.ABSENT] * (7 - len(cells)))
        header = ["design", "method", "clusters found", "plain bias", "bias", "covered, %"]
        return (
            "# Outcomes of overlapping clusters\n\nA bias is the worst cluster's, as a share of "
            "the distance between clusters. Three figures are for a continuous, a categorical and "
            "a survival outcome.\n\n" + markdown.table([*header, "null rejected, %"], lines)
        )


def _plain_error(
    is_labelled: np.ndarray, truth: np.ndarray, k: int, weights: np.ndarray | None
) -> float:
    """What the wrong rows do to a label's plain mean, as a share of the distance."""
    own = None if weights is None else weights[is_labelled]
    return float(np.average(truth[is_labelled] == 0, weights=own)) - (k == 0)
