"""The cycling Ensemble of Data Assimilations."""
