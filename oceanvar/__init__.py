"""oceanvar: an ocean Ensemble of Data Assimilations."""
