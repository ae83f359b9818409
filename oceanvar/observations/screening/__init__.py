"""Which observations are used: checks, thinning, displacement and the background check."""
