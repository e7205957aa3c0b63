"""Sizes past which a request is refused before any memory is spent on it."""

MAX_COLUMNS = 2_000  # of the design matrix, once factors and interactions are expanded
MAX_CELLS = 500_000_000  # rows times columns of the design matrix: 4 GB
MAX_LEVELS = 500  # of one categorical variable
MAX_DEGREES = 100  # of freedom, in one polynomial or spline
MAX_CROSSED = 6  # categorical variables in one interaction; coding k of them takes 8^k steps
MAX_MAGNITUDE = 1e150  # of any value, so that its square is still a float
MAX_CONSTRAINTS = 5_000
MAX_SCENARIOS = 10_000
MAX_ARMS = 10
MAX_GROUPS = 50
MAX_HORIZONS = 500

MIN_ARM = 5  # rows in each arm; fewer are refused
THIN_ARM = 20  # fewer give a warning
