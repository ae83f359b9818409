"""NetCDF and HDF5: parallel writing, CF conventions and NEMO's layouts."""
