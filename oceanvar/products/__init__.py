"""What a reanalysis is run for: time means, series, and their files."""
