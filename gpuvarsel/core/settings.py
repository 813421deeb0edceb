"""Every setting of the search and of EM, and the policy for heavy tables.

None is an argument, since a user should not need one. The other modules read them from here when
they run, so a test can change one in this one place.
"""

from typing import Literal, NamedTuple

import numpy as np

#: What the model step does: nothing, select all that gain at all, or maximise the criterion.
ModelStep = Literal["keep", "loose", "best"]

#: A gain below this is rounding error.
TOLERANCE = 1e-7

# Samples, on which a large table is explored.

#: A table with over twice this many rows is searched on a sample of this many.
SAMPLE_ROWS = 2000
#: How many of the sample's best partitions are carried to all the rows.
N_CARRIED = 2
#: A table with over twice this many variables is explored on about this many, and on its groups.
SAMPLE_VARIABLES = 4000
#: Under this many cells, setting the unselected variables aside costs more than it saves.
FOCUS_MIN_CELLS = 20_000
#: Up to this many variables, the model step sorts all their gains. Beyond, it first asks the device
#: how many are worth sorting.
SORTED_WHOLE = 48

# Starts.

#: The soft steps of a random start: first on its drawn support, then with the model step.
WARM_UP: tuple[ModelStep, ...] = ("keep", "keep", "loose", "loose", "loose")
#: Soft memberships are tempered by this times the ratio of selected variables to rows, if over 1.
TEMPERING = 3.0
#: Cuts lie along this many components of at most this many rows, after this many steps of k-means.
CUT_COMPONENTS, CUT_ROWS, CUT_STEPS = 20, 600, 4
#: Some cuts look only at this many variables of each kind: those that look most like mixtures.
PROMISING_VARIABLES = 256
#: One start in this many is a cut, and these are its soft steps.
STARTS_PER_CUT = 8
CUT_WARM_UP: tuple[ModelStep, ...] = ("loose", "loose")
#: The cuts that are tried on the whole table before it is said to have no clusters.
N_REFUTING = 12
#: The share of starts that leave clusters empty, as the best partition may.
SHARE_WITH_FEWER = 0.3
#: Groups of correlated variables are looked for in at most this many rows.
GROUP_ROWS = 1000
#: The most variables in such a group.
LARGEST_GROUP = 16
#: The most variables in a start with a covariance matrix. The model step adds more, one at a time.
LARGEST_SEED = 5

# Ascent.

#: Iterations of exploration from a start.
ROUGH_LIMIT = 6
#: How many of the best explored partitions are finished exactly, and bred.
N_ELITE = 8
#: Iterations after which an ascent is stopped, and reported as unsettled.
ASCENT_LIMIT = 1000
#: A member is given up when, at its present pace, this many steps would leave it far behind.
HOPELESS_STEPS = 8
#: How far behind that is, in nats.
HOPELESS_GAP = 3.0
#: From this many variables, the doubtful rows' moves are computed in float32 ...
MANY_VARIABLES = 256
#: ... and must gain this much, which is beyond its rounding. The last check is in float64.
ROUGH_MARGIN = 0.05


def n_doubtful(n_rows: int, is_rugged: bool = False) -> int:
    """How many of a member's rows have their moves computed exactly in one iteration."""
    return min(max(16, n_rows // 4) if is_rugged else max(8, n_rows // 16), 256)


# Breeding.


class Brood(NamedTuple):
    """Children of each kind in a generation; the methods of the breeder say what each kind is.

    Merges are for each cluster but one. Toggles, reviews and newcomers, which are random starts,
    are for where a partition and its support hold each other in place: with models whose support
    changes by one variable at a time, and with partitions that select many.
    """

    nudges: int = 4
    shakes: int = 16
    growths: int = 14
    splits: int = 6
    crosses: int = 6
    merges: int = 3
    toggles: int = 16
    reviews: int = 24
    newcomers: int = 56


class Patience(NamedTuple):
    """If this share of the starts agree on the best, stop after so many fruitless generations."""

    agreement: float
    generations: int


BROOD = Brood()
MAX_GENERATIONS = 20
PATIENCE = (
    Patience(agreement=0.6, generations=0),
    Patience(agreement=0.2, generations=1),
    Patience(agreement=0.08, generations=3),
    Patience(agreement=0.0, generations=6),
)
#: More generations where the support changes by one variable at a time, as starts agree too easily.
STEPWISE_PATIENCE = 2


def patience(agreement: np.ndarray, stepwise: bool) -> np.ndarray:
    """Generations to go on for without progress, given the share of starts at the best result."""
    least, generations = np.array(PATIENCE).T
    return generations[(agreement[:, None] >= least).argmax(1)] + STEPWISE_PATIENCE * stepwise


# Annealing.

#: A partition can be annealed if it selects this many variables, and gains this many nats a row.
SPREAD_VARIABLES, SPREAD_GAIN = 60, 10.0
#: It is rugged, and is only annealed, with this many of them for each row of an average cluster.
RUGGED_PULL = 4.0
#: The least number of variables that a sweep sees, if as many are selected.
SWEPT_VARIABLES = 320
#: One start in this many is annealed, and one of those is finished.
STARTS_PER_CHAIN = 4
#: The sweeps of a chain, and the share of the rows that each offers a move.
N_SWEEPS, SHARE_OFFERED = 8, 0.5
#: The least and the most noise on a chain's first gains, in nats. It falls to none.
HEAT = (8.0, 40.0)
#: The shares of children that only lose a cluster, that split one, and that take another parent's.
ANNEALED_BROOD = (0.25, 0.5, 0.25)
#: The share of splits that take a row's neighbours, where the others halve a cluster.
SHARE_OF_BALLS = 0.3


def rugged_patience(n_clusters: int) -> int:
    """Cuts agree too easily, so this follows the ways to merge and split, and not the agreement."""
    return min(n_clusters - 1, PATIENCE[-1].generations)


# The refit.

#: How many of the search's next best partitions start a refit, beside its best.
N_RIVALS = 3
#: Random starts of a refit.
N_RANDOM = 8
#: Further starts, which split a partition that leaves clusters empty. A large table gets fewer.
N_FILLED = 48
#: EM stops when an iteration adds less than this to the log-likelihood of a row.
EM_TOLERANCE = 5e-10
#: Cycles of three iterations, after which EM is stopped and reported as unsettled.
EM_LIMIT = 500
#: A run is given up if, at its present pace, it needs more iterations than this to lead.
EM_PATIENCE = 100
#: Runs whose values are this close count as having reached one optimum.
SAME_OPTIMUM = 0.02
#: The longest leap of extrapolation, in iterations.
LONGEST_LEAP = 20
#: A fold selects among this many variables, or among three for each that the whole table selects.
CONTENDERS = 1000
#: Rounds in which held-out probabilities and their temperature are fitted to each other.
TEMPERATURE_ITERATIONS = 30


def n_folds(n_rows: int) -> int:
    """Folds in which rows are held out. The more rows there are, the less a fold is missed."""
    return min(max(12_000 // n_rows, 5), 24)


# Stacks of tables.

#: On a CPU, the starts of a stack work within this many bytes. Beyond, the cache is missed.
CACHED_BYTES = 128 << 20
#: Tables of which fewer than this many fit there spend too little on dispatch to gain by a stack.
FEWEST_TABLES_PER_BATCH = 16

# A glance at shuffled tables.

#: Its starts for each table and number of clusters, and their soft steps.
BRIEF_STARTS = 4
BRIEF_STEPS: tuple[ModelStep, ...] = ("keep", "loose", "loose", "loose", "loose", "best")
#: The most tables in one batch.
MOST_TABLES_PER_BATCH = 128

# Heavy tables.
#
# A model that fits badly, such as a Gaussian for thousands of columns of mostly zeros, can creep
# upward for hundreds of iterations. On a huge table that would take hours, so limits fall as an
# iteration gets dearer, and a result that meets one is reported as unsettled.

#: A table is heavy from this many cells in the variables at work.
MANY_CELLS = 2_000_000
#: One loop may pass over this many cells.
MOST_CELL_VISITS = 2_000_000_000
#: It always runs at least this many iterations.
LEAST_ITERATIONS = 3
#: An ascent's limit on a heavy table, while the search is still comparing candidates.
HURRIED_LIMIT = 6
#: From this many rows a cluster, a row hardly moves its own, and polishing needs no exact moves.
BOLD_ROWS = 100
#: In place of ``EM_TOLERANCE``, where EM has one start and so no rivals to tell apart.
HEAVY_EM_TOLERANCE = 1e-4


class Effort(NamedTuple):
    """What the search and EM can afford on a table of this many cells."""

    n_cells: int

    @property
    def bold_first(self) -> bool:
        """Whether exact moves wait until the cheap ones have done what they can."""
        return self.is_heavy

    def ascent_limit(self, comparing: bool) -> int:
        """An ascent's iterations. ``comparing`` says that its result is only a candidate."""
        limit = self._affordable(ASCENT_LIMIT, passes=1)
        return min(limit, HURRIED_LIMIT) if comparing and self.is_heavy else limit

    @property
    def n_filled(self) -> int:
        return min(max(4 * MANY_CELLS // max(self.n_cells, 1), N_RANDOM), N_FILLED)

    def em_limit(self, most: int) -> int:
        return self._affordable(most, passes=3)

    def gives_up(self, settled: bool) -> bool:
        """Where one ascent could not be seen to its end, rounds of them would never end."""
        return self.is_heavy and not settled

    @property
    def is_heavy(self) -> bool:
        return self.n_cells > MANY_CELLS

    def _affordable(self, most: int, passes: int) -> int:
        affordable = MOST_CELL_VISITS // max(passes * self.n_cells, 1)
        return min(most, max(affordable, LEAST_ITERATIONS))
