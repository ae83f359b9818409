"""How a report names the variables, and the ranges of depth that it scores."""

TITLES = {
    "temperature": "Temperature",
    "salinity": "Salinity",
    "sst": "SST",
    "sla": "SLA",
    "ssh": "SSH",
    "sic": "Ice concentration",
    "u": "Current u",
    "v": "Current v",
}
UNITS = {
    "temperature": "K",
    "salinity": "psu",
    "sst": "K",
    "sla": "m",
    "ssh": "m",
    "sic": "fraction",
    "u": "m/s",
    "v": "m/s",
}
PROFILED = ("temperature", "salinity", "u", "v")
RANGES = {"0-200 m": (0.0, 200.0), "200-1000 m": (200.0, 1000.0)}
"""The paper's. Each holds its top, and not its bottom."""
SURFACE = ""
"""The one range of a variable that has no depth."""
