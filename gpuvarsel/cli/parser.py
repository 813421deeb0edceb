"""The commands and their flags."""

import argparse
import sys
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import Any, NoReturn

from gpuvarsel import __version__
from gpuvarsel.cli import terminal, values

PERMUTATIONS, RESAMPLES, VIEWS = 49, 30, 3
#: The flags that name a model. Any of them makes ``demo`` run as ``fit`` does.
NAMING = ("prior", "criterion", "covariance", "estimate")

_EXAMPLES = """examples:
  gpuvarsel demo
  gpuvarsel auto table.csv --out results
  gpuvarsel auto cells.h5ad --batch donor --out results
  gpuvarsel fit genes.tsv --transpose --clusters 2-4 --check --out results
  gpuvarsel predict results/model.safetensors new.csv > clusters.csv
  gpuvarsel transfer results cohort.csv --out validation

Run 'gpuvarsel COMMAND --help' for a command's flags."""


class UsageError(Exception):
    """The command line cannot be understood."""


class _Parser(argparse.ArgumentParser):
    """A parser that raises its errors, and takes no abbreviated flag."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        stop = "" if message.endswith("?") else "."
        raise UsageError(f"{message}{stop} See '{self.prog} --help'.")

    def print_help(self, file: Any = None) -> None:
        terminal.show(self.format_help().rstrip())

    def flags(self) -> list[str]:
        return [flag for action in self._actions for flag in action.option_strings]


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the command's arguments, or raise a ``UsageError``."""
    parser, commands = build()
    arguments, unknown = parser.parse_known_args(sys.argv[1:] if argv is None else argv)
    used = commands.get(arguments.command, parser)
    if unknown:
        used.error(_about_unknown(unknown[0], used.flags()))
    if arguments.command is None:
        parser.error(f"name a command: {', '.join(commands)}")
    if getattr(arguments, "weighting", None) and arguments.weights is None:
        used.error("--weighting says what the weights mean, so name their column with --weights")
    if getattr(arguments, "bootstrap", None):
        arguments.indices = True
    return arguments


def is_auto(arguments: argparse.Namespace) -> bool:
    """Return whether the model is to be chosen for the user."""
    if arguments.command == "demo":
        return not any(getattr(arguments, name) for name in NAMING)
    return bool(arguments.command == "auto")


def _about_unknown(word: str, flags: list[str]) -> str:
    if not word.startswith("-"):
        return (
            f"{word!r} is one argument too many. Quote a name that has spaces, and repeat a flag "
            "for each of its values"
        )
    close = get_close_matches(word.partition("=")[0], flags, 1)
    return f"unknown flag {word!r}" + (f". Did you mean {close[0]}?" if close else "")


def build() -> tuple[_Parser, dict[str, _Parser]]:
    """Return the parser, and the parser of each command."""
    parser = _Parser(
        prog="gpuvarsel",
        description="Find a table's clusters, how many there are, and which columns define them.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"gpuvarsel {__version__}")
    subparsers = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, summary: str) -> _Parser:
        description = f"{summary[0].upper()}{summary[1:]}."
        return subparsers.add_parser(name, help=summary, description=description)

    demo = command("demo", "find 13 measurements of wines among hundreds of shuffled copies")
    auto = command("auto", "prepare a raw table, and find its clusters and the columns that matter")
    fit = command("fit", "cluster a file's values as they are, with the model that you name")
    predict = command("predict", "print the cluster of each row of a file, as CSV")
    impute = command("impute", "print a file with its missing cells filled in, as CSV")
    transfer = command("transfer", "carry a model's clusters to a new cohort, and test them there")
    for each in (predict, impute, transfer):
        each.add_argument("model", metavar="MODEL", help="a saved model, or the folder of --out")
    for each in (auto, fit, predict, impute, transfer):
        each.add_argument(
            "file",
            metavar="FILE",
            help="delimited text, Excel, Parquet, .npy, ARFF, SPSS, Stata, SAS, .rds, .rda, .h5ad, "
            "Zarr, 10x (.h5 or a folder), GCT, a GEO series matrix, VCF, PLINK or FCS",
        )
    for each in (auto, fit):
        _add_columns(each)
        help = "a predictor in one multinomial logit of the cluster; may be repeated"
        _repeatable(_add_outcomes(each), "--predictor", "COL", help)
    _add_cohort(transfer)
    _add_choosing(auto)
    for each in (demo, fit):
        each.set_defaults(labels=None)
    add = _add_model(fit, "1-6")
    add("--support", choices=("all",), help="keep every variable; by default they are selected")
    _add_model(
        demo, "chosen", "As auto, unless a prior, criterion, covariance or estimate is named."
    )
    demo.set_defaults(prepare=None, block=[], views=VIEWS, weighting=None)
    demo.set_defaults(outcome=[], survival=None, predictor=[])
    for each in (demo, auto, fit):
        _add_results(each)
    impute.add_argument(
        "--method",
        choices=("mean", "sample"),
        default="mean",
        help="the posterior mean or commonest level (default), or a random draw",
    )
    for each in (auto, fit, predict, impute, transfer):
        _add_reading(each)
    for each in (demo, auto, fit, predict, impute):
        _add_running(each, is_random=each is not predict, has_passes=each not in (demo, impute))
    _add_running(transfer, is_random=False, has_passes=False)
    return parser, dict(subparsers.choices)


def _repeatable(
    add: Callable[..., object], flag: str, metavar: str, help: str, type: Any = None
) -> None:
    """Add a flag whose values gather in a list."""
    add(flag, metavar=metavar, action="append", default=[], help=help, type=type)


def _add_columns(parser: _Parser) -> None:
    note = "COL is a name or a pattern, as in 'MT-*'. It may be a column of --samples."
    add = parser.add_argument_group("columns", note).add_argument
    add("--truth", metavar="COL", help="known groups: left out, then compared with the clusters")
    _repeatable(add, "--exclude", "COL", "leave out; may be repeated")
    _repeatable(
        add,
        "--kind",
        "[COL=]KIND",
        "continuous, count, categorical or ordinal, for a column or all; may be repeated",
        values.kind,
    )
    _repeatable(
        add, "--adjust", "COL", "a known effect to subtract, such as an age; may be repeated"
    )
    add(
        "--batch",
        metavar="COL",
        help="each row's batch, whose effects are fitted with the clusters",
    )
    add("--weights", metavar="COL", help="each row's weight")
    add(
        "--weighting",
        choices=("auto", "frequency", "survey"),
        help="counts of identical rows, or a survey's weights; auto (default) judges by them",
    )


def _add_cohort(parser: _Parser) -> None:
    add = parser.add_argument_group("columns", "COL may be a column of --samples.").add_argument
    add("--batch", metavar="COL", help="the cohort's batches, each of which gets its own shifts")
    add("--truth", metavar="COL", help="known groups, to compare with the clusters")
    _add_outcomes(parser)
    _add_output(parser)
    parser.set_defaults(weights=None, labels=None, exclude=[], adjust=[], kind=[], predictor=[])


def _add_search(add: Callable[..., object], default: str) -> None:
    add(
        "--clusters",
        metavar="N",
        type=values.cluster_counts,
        help=f"one number (3), or several to choose from (2-8 or 2,4,8); default {default}",
    )
    add("--starts", metavar="N", type=values.positive, help="starts for each number of clusters")


def _add_choosing(parser: _Parser) -> None:
    add = parser.add_argument_group("model").add_argument
    _add_search(add, "chosen")
    add("--labels", metavar="COL", help="test and describe these groups, in place of a search")
    add(
        "--prepare",
        choices=("auto", "none", "log", "counts"),
        help="auto (default) decides from the values; counts scales each row, then logs",
    )
    _repeatable(
        add,
        "--block",
        "NAME=PATTERN",
        "columns to prepare apart, as in rna='rna:*'; may be repeated; default: found",
        values.block,
    )
    add(
        "--views",
        metavar="N",
        type=values.positive,
        default=VIEWS,
        help=f"the most clusterings of the same rows to look for; default {VIEWS}",
    )


def _add_model(parser: _Parser, clusters: str, note: str | None = None) -> Callable[..., object]:
    add = parser.add_argument_group("model", note).add_argument
    _add_search(add, clusters)
    add(
        "--prior",
        choices=("adaptive", "paper"),
        help="adaptive (default) does not depend on units; paper is Marbac and Sedki's",
    )
    add("--criterion", choices=("micl", "icl", "bic", "aic"), help="what to maximise; default micl")
    add(
        "--covariance",
        choices=("diag", "full", "pooled", "tied"),
        help="diag (default) or full for each cluster; pooled and tied are the same for all",
    )
    add(
        "--estimate",
        choices=("mle", "map"),
        help="refit by maximum likelihood (default) or by posterior mode",
    )
    return add


def _add_outcomes(parser: _Parser) -> Callable[..., object]:
    note = "These columns are left out of the fit, and then related to the clusters."
    add = parser.add_argument_group("outcomes", note).add_argument
    _repeatable(add, "--outcome", "COL", "a number or a category; may be repeated")
    add(
        "--survival",
        metavar="TIME,EVENT",
        type=values.survival,
        help="a column of times, and one with 1 for an event and 0 for a censored row",
    )
    return add


def _add_output(parser: _Parser) -> Callable[..., object]:
    add = parser.add_argument_group("results").add_argument
    add(
        "--out",
        metavar="DIR",
        type=values.folder,
        help="write report.html, the tables and the model into this folder",
    )
    add("--json", action="store_true", help="print one JSON object in place of the summary")
    return add


def _add_results(parser: _Parser) -> None:
    add = _add_output(parser)
    add(
        "--check",
        action="store_true",
        help="test against shuffled columns, and refit on subsamples; repeats the search for each",
    )
    add("--indices", action="store_true", help="AIC, BIC and the like for each number of clusters")
    add(
        "--bootstrap",
        metavar="N",
        type=values.positive,
        help="test each number against one fewer on N simulated tables, say 99; implies --indices",
    )
    add("--panel", action="store_true", help="find a few variables that reproduce the clusters")
    add(
        "--permutations",
        metavar="N",
        type=values.positive,
        help=f"shuffled tables (default {PERMUTATIONS} at most); implies --check",
    )
    add(
        "--resamples",
        metavar="N",
        type=values.positive,
        help=f"subsamples (default {RESAMPLES} at most); implies --check",
    )


def _add_reading(parser: _Parser) -> None:
    group = parser.add_argument_group("reading", "Whatever is not given is detected.")
    add, ids = group.add_argument, group.add_mutually_exclusive_group()
    ids.add_argument("--id", metavar="COL", help="the column that labels the rows")
    ids.add_argument(
        "--no-id", dest="id", action="store_const", const=False, help="no column labels the rows"
    )
    add("--samples", metavar="FILE", help="a sample sheet, joined by id; never clustered")
    add("--transpose", action="store_true", help="the file has variables, such as genes, in rows")
    add("--sep", metavar="CHAR", help="the separator: one character, tab or space")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the text encoding, such as utf-8 or cp1252")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row holds column names",
    )
    add("--header-line", metavar="N", type=values.positive, help="the line of the column names")
    _repeatable(
        add, "--skip-lines", "LINES", "lines to leave out, counted from 1, as in 2 or 2,5-7"
    )
    _repeatable(
        add, "--columns", "PATTERN", "keep only the columns that match, as in 'Q*'; may be repeated"
    )
    _repeatable(
        add,
        "--include",
        "PATTERN",
        "keep a survey's design, statistics or control probes; may be repeated",
    )
    add(
        "--pivot",
        metavar="ID,NAME[,VALUE]",
        help="the table is long: its columns of ids, of variables' names and of values",
    )
    _repeatable(
        add,
        "--na",
        "[COL=]CODE",
        "a code for a missing value, as in --na=-99 or --na 'Q*=0'; may be repeated",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the object in an R file")
    add("--layer", metavar="NAME", help="a layer of an .h5ad file, or raw; a 10x feature type")


def _add_running(parser: _Parser, *, is_random: bool, has_passes: bool) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--device", metavar="NAME", default="auto", help="auto (default), cpu, cuda or cuda:N")
    add(
        "--memory",
        metavar="SIZE",
        type=values.byte_count,
        help="working memory beside the table, such as 500M or 4G; default a share of what is free"
        + ". A larger .h5ad, Zarr or .bed table is read in passes" * has_passes,
    )
    if has_passes:
        add("--scheduler", metavar="ADDRESS", help="make those passes on this Dask cluster")
    if is_random:
        add("--seed", metavar="N", type=values.seed, default=0, help="the random seed; default 0")
