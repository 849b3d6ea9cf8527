"""How a solution depends on its data and materials: linear maps for inverse problems."""
