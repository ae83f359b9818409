# The full stack: PETSc, and NetCDF and HDF5 built against the same MPI.
name: oceanvar
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - mpich
  - mpi4py
  - petsc4py
  - netcdf4=*=mpi_mpich*
  - h5py=*=mpi_mpich*
  - numpy
  - numba<0.69
  - scipy
  - gsw
  - cftime
  - pyarrow-core>=17
  - pip
