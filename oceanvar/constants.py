"""Physical constants, with NEMO's values."""

EARTH_RADIUS = 6371229.0  # m
EARTH_ROTATION = 7.292116e-5  # rad/s
GRAVITY = 9.80665  # m/s2
REFERENCE_DENSITY = 1026.0  # kg/m3
HEAT_CAPACITY = 3991.86795711963  # J/(kg K)
DAY = 86400.0  # s
