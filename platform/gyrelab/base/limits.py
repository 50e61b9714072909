"""Sizes past which input is refused at once. All lie well above real use."""

MAX_TRIALS = 2_000_000
MAX_CELLS = 100_000
MAX_CANDIDATES = 5_000  # of one search
MAX_DIMENSION = 1_000_000
MAX_POPULATION_COORDINATES = 50_000_000  # population × dimension: 400 MB an array
MAX_STORED_COORDINATES = 500_000_000  # trials × dimension: the best points of a study, 4 GB
MAX_BUDGET = 10**12
MAX_SEED = 2**63 - 1
MAX_FILE_BYTES = 1_000_000
MAX_NESTING = 20
MAX_FILE_VALUES = 100_000  # counted after YAML aliases are expanded
MAX_NAME_LENGTH = 200
MAX_TABLE_BYTES = 500_000_000  # a table given to `compare`; a workbook, once unpacked
MAX_TABLE_CELLS = 50_000_000
MAX_WORKERS = 4096  # of one search
UNBOUNDED_RANGE = 1e15  # a variable whose bounds are this far apart is unbounded
