"""Sizes past which a request is refused, before any time or memory is spent on it.

docs/data.md lists them all, and a test holds the two together.
"""

from ifsens.errors import InputError

# The data
MIN_ARM = 5  # rows in each arm; fewer are refused
THIN_ARM = 20  # fewer give a warning
MAX_ARMS = 10
MAX_GROUPS = 50
MAX_LEVELS = 500  # of one categorical variable
MAX_MAGNITUDE = 1e150  # of any value, so that its square is still a float
MAX_COPIES = 1_000

# The formula
MAX_COLUMNS = 2_000  # of the design matrix, once factors and interactions are expanded
MAX_INDICATORS = 5_000  # the learners have one for each level of a factor, or cell of several
MAX_CELLS = 500_000_000  # rows times either of those; or times columns and copies: 4 GB
MAX_DEGREES = 100  # of freedom, in one polynomial or spline
MAX_CROSSED = 6  # categorical variables in one interaction; coding k of them takes 8^k steps
MAX_COMBINATIONS = 1_000_000  # of levels in interaction(), counting those with no rows
MAX_SEQUENCE = 100_000

# The learners
MAX_REPEATS = 1_000
MAX_FITS = 100_000  # copies times repeats times folds
MAX_FITTED_ROWS = 100_000_000  # copies times repeats times rows
MAX_TREES = 100_000
MAX_WORKERS = 1_024

# The question
MAX_SCENARIOS = 10_000
MAX_HORIZONS = 500
MAX_INFLUENCE_CELLS = 100_000_000  # rows times scenarios times targets times copies
MAX_DRAWS = 10_000_000
MAX_DRAWN_CELLS = 10_000_000_000  # draws times the entries of a band
MAX_COVARIANCE = 20_000  # entries of cov_params() along each side: 3.2 GB
MAX_PANELS = 50

# Constraints and graphs
MAX_CONSTRAINTS = 5_000
MAX_NODES = 500  # separation costs a graph search for each pair
MAX_EDGES = 20_000
MAX_BRACES = 20  # within each other, in a graph's text
MAX_VARIABLES = 100  # in discover(); their pairs are as many constraints as a fit accepts
MAX_TESTS = 500_000  # after which it stops, and keeps the edges that are left

# Simulation
MAX_REPLICATES = 1_000_000
MAX_SIMULATED_ROWS = 50_000_000


def refuse_above(
    name: str, count: float, what: str, remedy: str, error: type[InputError] = InputError
) -> None:
    """Raise if the ``count`` of ``what`` passes the limit of this ``name``."""
    if count > (limit := globals()[name]):
        raise error(f"{count:,.0f} {what} would pass the limit of {limit:,} ({name}). {remedy}")
