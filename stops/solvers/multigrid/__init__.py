"""Multigrid for any operator: cycles, smoothers and algebraic coarsening."""
