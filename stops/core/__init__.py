"""What every package needs: checks, memory, threads, users' functions, 1D splines, Gauss rules."""
