"""Slabs spread over MPI ranks. A communicator is only ever passed in, so MPI is not imported."""
