"""Operators on MPI ranks. mpi4py is imported only once a communicator is passed in."""
