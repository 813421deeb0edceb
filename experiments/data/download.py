"""The paper's three data sets that come from R packages: fetched once, checked and cached."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gpuvarsel import InputError

if TYPE_CHECKING:
    from experiments.framework.config import DataConfig


class Source(NamedTuple):
    """An R data file at a fixed commit of CRAN's GitHub mirror."""

    repository: str
    commit: str
    file: str
    sha256: str

    def url(self, mirror: str) -> str:
        return f"{mirror.rstrip('/')}/{self.repository}/{self.commit}/data/{self.file}"


SOURCES = {
    "banknote": Source(
        "cran/VarSelLCM",
        "ba8142d92645dd556cbfd040a25a922ce2ee86c8",
        "banknote.rda",
        "b5239235bfe0b1f4024e73a288d6ebdac201b599582980ae921d22c6731ea871",
    ),
    "coffee": Source(
        "cran/pgmm",
        "ea8b556da6c4e38c2ddea53421fc52d5afd85416",
        "coffee.rda",
        "951d54f1fdcf5c03d7c167f77463ac1b7ca4e0b94964bb934aa2cf34e0e81659",
    ),
    "golub": Source(
        "cran/plsgenomics",
        "8c770daf139b94f6dd073529a53863d6db902a98",
        "leukemia.rda",
        "23265763d66528e12437cef5fbdda86c64dfe3c160f53112251395f21e1a45b0",
    ),
}


def fetch(name: str, config: "DataConfig") -> Path:
    """The checked R file of a data set: from the data folder, the cache, or else the mirror."""
    import pooch  # Imported here, so that simulated tables need no extra.

    source = SOURCES[name]
    if config.folder and (local := Path(config.folder).expanduser() / source.file).is_file():
        if pooch.file_hash(str(local)) != source.sha256:
            raise InputError(
                f"{local} does not have the SHA-256 {source.sha256}. "
                f"Delete it, or replace it with {source.url(config.mirror)}."
            )
        return local
    cache = Path(config.cache).expanduser() if config.cache else pooch.os_cache("gpuvarsel")
    url = source.url(config.mirror)
    try:
        return Path(pooch.retrieve(url, f"sha256:{source.sha256}", source.file, cache))
    except (OSError, ValueError) as error:
        wrong_bytes = isinstance(error, ValueError) and not isinstance(error, OSError)
        cause = "its SHA-256 is not the pinned one" if wrong_bytes else type(error).__name__
        raise InputError(
            f"Could not download the {name} data ({cause}). Fetch {url} on a connected machine "
            f"and save it as {cache / source.file}, or put {source.file} in the folder that "
            "GPUVARSEL_DATA names."
        ) from None


def read(name: str, path: Path) -> tuple[pd.DataFrame, pd.Series]:
    """The variables and the known groups in one of the R files."""
    import rdata  # Slow to import, and most runs read no R file.

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unknown encoding")
        contents = rdata.read_rda(path)[path.stem]
    if name == "golub":
        # R stores the genes' index, description and name as three columns, end to end.
        genes = np.asarray(contents["gene.names"]).reshape(3, -1)[2]
        table, groups = pd.DataFrame(np.asarray(contents["X"]), columns=genes), contents["Y"]
    else:
        groups = contents["Status" if name == "banknote" else "Variety"]
        table = contents.drop(columns=["Status", "Variety", "Country"], errors="ignore")
    table = table.reset_index(drop=True).rename(columns=str).astype(float)
    return table, pd.Series(np.asarray(groups))
