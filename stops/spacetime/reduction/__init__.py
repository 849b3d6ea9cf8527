"""Model reduction: ``L u = f`` on a small basis in space, and how that basis grows."""
