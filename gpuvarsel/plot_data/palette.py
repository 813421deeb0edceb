"""The colours and the shortened names that all figures share."""

from gpuvarsel.errors import printable

INK, MUTED, FAINT, GRID = "#1d2733", "#566370", "#aab3bc", "#e6e9ed"
ACCENT, SECOND, MISSING = "#33527a", "#d9a441", "#8d949b"

# Okabe and Ito's colours, and then some of Paul Tol's: both sets are made for colour-blind readers.
_COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),
    *("#f0e442", "#332288", "#999933", "#882255", "#444444"),
)


def colour(cluster: int) -> str:
    return _COLOURS[cluster % len(_COLOURS)]


def ink_on(background: str) -> str:
    """Return a colour for text that can be read on this background, given as ``#rrggbb``."""
    red, green, blue = bytes.fromhex(background[1:])
    return INK if 0.3 * red + 0.59 * green + 0.11 * blue > 140 else "white"


def short(text: object, most: int = 32) -> str:
    """Return a user's text on one line. A long one keeps both ends, as names often differ last."""
    line = printable(str(text))
    tail = most // 3
    return line if len(line) <= most else f"{line[: most - tail - 1]}…{line[-tail:]}"


def grouped(value: float, _position: object = None) -> str:
    """Return a tick's label, with its thousands grouped."""
    return f"{value + 0:,.10g}".replace("-", "−")
