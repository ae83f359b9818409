"""The names and numbers that the reader and the writer of feedback files share."""

from oceanvar.observations.table import Observed

FILES = {
    "profb.nc": (Observed.temperature, Observed.salinity),
    "sstfb.nc": (Observed.sst,),
    "slafb.nc": (Observed.sla,),
    "sicfb.nc": (Observed.sic,),
}
NEMO_NAMES = {
    Observed.temperature: "POTM",
    Observed.salinity: "PSAL",
    Observed.sst: "SST",
    Observed.sla: "SLA",
    Observed.sic: "ICECONC",
}
MISSING = 99999.0
GOOD, BAD = 1, 4
SOURCE = "oceanvar"
"""The global attribute `source` of the files that hold the whole table."""
VERSION = 1
