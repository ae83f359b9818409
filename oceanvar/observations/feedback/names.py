"""The names and numbers that the reader and the writer of feedback files share."""

from oceanvar.observations.kinds import KINDS

FILES = {
    name: tuple(observed for observed, kind in KINDS.items() if kind.feedback_file == name)
    for name in (kind.feedback_file for kind in KINDS.values())
}
NEMO_NAMES = {observed: kind.nemo_name for observed, kind in KINDS.items()}
MISSING = 99999.0
GOOD, BAD = 1, 4
SOURCE = "oceanvar"
"""The global attribute `source` of the files that hold the whole table."""
VERSION = 1

SALINITY = "salinity"
"""The entry that holds the absolute salinity with which each temperature was made conservative."""
