"""The front door: the heat problem, its conditions and its solution."""
