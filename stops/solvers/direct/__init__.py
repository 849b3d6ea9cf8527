"""LU factorisations by LAPACK, SuperLU and PARDISO."""
