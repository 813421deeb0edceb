"""The benchmark's tables and plot."""

from collections.abc import Callable, Iterator, Mapping

import pandas as pd
from matplotlib.figure import Figure

from experiments.speed.batch import beside_varsellcm
from experiments.speed.layout import geometric_mean, table
from experiments.speed.meters import STAGES

Section = Callable[[pd.DataFrame], Iterator[str]]

_OPTIONAL = [
    *("peer", "peer_seconds", "peer_cpu_seconds", "peer_micl", "peer_ari", "left_out"),
    *("default_operations", "default_waits", "batch_seconds"),
]


def text(results: pd.DataFrame, further: Mapping[str, Section] | None = None) -> str:
    """``further`` has the sections of the parts that write their own."""
    sections = {**_SECTIONS, **(further or {})}
    results = results.reindex(columns=results.columns.union(_OPTIONAL, sort=False))
    missing = results["left_out"].notna()
    blocks = [f"Left out {r.case}: {r.left_out}" for r in results[missing].itertuples()]
    for part, rows in results[~missing].groupby("part", sort=False):
        blocks += sections[str(part)](rows.assign(ratio=rows["peer_seconds"] / rows["seconds"]))
    return "\n\n".join(blocks)


def _beside(package: str, rows: pd.DataFrame, score: str, title: str, digits: int) -> Iterator[str]:
    versions = rows["peer"].dropna()
    yield f"## Beside {package} {versions.iloc[0] if len(versions) else ''}".rstrip()
    if versions.empty:
        yield f"{package} was left out: R does not have it installed, or `experiment.peers` is off."
    yield table(
        {
            "table": rows["case"],
            "ours, s": (rows["seconds"], 3),
            "peer, s": (rows["peer_seconds"], 1),
            "times faster": (rows["ratio"], 0),
            f"our {title}": (rows[score], digits),
            "peer's": (rows[f"peer_{score}"], digits),
        }
    )


def _varsellcm(rows: pd.DataFrame) -> Iterator[str]:
    yield from _beside("VarSelLCM", rows, "micl", "lowest MICL", 2)
    ratios = rows.loc[rows["case"] != "heart", "ratio"].dropna()
    if len(ratios):
        yield f"Geometric mean over the continuous tables: {geometric_mean(ratios):.0f} times."
    yield from beside_varsellcm(rows)


def _clustvarsel(rows: pd.DataFrame) -> Iterator[str]:
    return _beside("clustvarsel", rows, "ari", "mean ARI", 2)


def _work(rows: pd.DataFrame) -> Iterator[str]:
    yield "## Multiples of one fit"
    yield table(
        {
            "table": rows["case"],
            "g from 1 to 6": (rows["range_seconds"] / rows["seconds"], 1),
            "six separate fits": (rows["apart_seconds"] / rows["seconds"], 1),
            "one core busy": (rows["busy_seconds"] / rows["seconds"], 2),
            "operations with 16 × the starts": (rows["operations_16"] / rows["operations"], 2),
        }
    )
    yield "## A default fit, with g from 1 to 6"
    yield table(
        {
            "table": rows["case"],
            "operations": (rows["default_operations"], 0),
            "waits": (rows["default_waits"], 0),
        }
    )
    yield "## One fit"
    rate = rows["product_flops"] / rows["product_rate"]
    yield table(
        {
            "table": rows["case"],
            "operations": (rows["operations"], 0),
            "waits": (rows["synchronisations"], 0),
            "flops in float32, %": (100 * rows["float32_flops"] / rows["product_flops"], 0),
            "time in products, %": (100 * rows["product_seconds"] / rows["once_seconds"], 0),
            "products, % of peak": (100 * rate / rows["product_seconds"], 0),
            "whole fit, % of peak": (100 * rate / rows["once_seconds"], 1),
        }
    )
    peak = rows["product_rate"].max() / 1e9
    yield f"The peak is {peak:.0f} GFLOP/s, for square float32 products."
    shares = {f"{stage}, %": (100 * rows[stage], 0) for stage in [*STAGES, "rest"]}
    yield table({"table": rows["case"], **shares})


def _large(rows: pd.DataFrame) -> Iterator[str]:
    yield "## Large tables"
    names = [f"{r.n_rows:,.0f} × {r.n_columns:,.0f}, {r.form}" for r in rows.itertuples()]
    yield table(
        {
            "table": pd.Series(names),
            "seconds": (rows["seconds"], 2),
            "GaussianMixture, s": (rows["peer_seconds"], 1),
            "variables wrong": (rows["wrong_variables"], 0),
            "table, MiB": (rows["table_bytes"] / 2**20, 0),
            "peak, MiB": (rows["peak_bytes"] / 2**20, 0),
        }
    )


def _reading(rows: pd.DataFrame) -> Iterator[str]:
    yield "## Reading"
    times = {"read_table, s": (rows["seconds"], 2), "peer, s": (rows["peer_seconds"], 2)}
    yield table({"file": rows["case"], **times, "ours over the peer's": (1 / rows["ratio"], 2)})


_SECTIONS: dict[str, Section] = {
    "varsellcm": _varsellcm,
    "clustvarsel": _clustvarsel,
    "work": _work,
    "large": _large,
    "reading": _reading,
}


def growth(results: pd.DataFrame) -> Figure:
    """Time against rows at the commonest width, and against columns at the commonest length."""
    dense = results[(results["part"] == "large") & (results["form"] == "dense")]
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    sides = ("rows", "columns"), ("columns", "rows")
    for axes, (varied, held) in zip(figure.subplots(1, 2, sharey=True), sides, strict=True):
        axes.set(xscale="log", yscale="log", xlabel=varied)
        axes.spines[["top", "right"]].set_visible(False)
        if dense.empty:
            continue
        size = dense[f"n_{held}"].mode().iloc[0]
        line = dense[dense[f"n_{held}"] == size].sort_values(f"n_{varied}")
        x, y = line[f"n_{varied}"].to_numpy(), line["seconds"].to_numpy()
        axes.plot(x, y, "o-", color="#0072B2", label="whole fit, g = 3")
        axes.plot(x[-2:], y[-2:][0] * x[-2:] / x[-2:][0], ":", color="0.4", label="linear growth")
        axes.set_title(f"{size:,.0f} {held}")
    figure.axes[0].set_ylabel("seconds")
    if not dense.empty:
        figure.axes[0].legend(frameon=False)
    return figure
