"""The cells of a mesh: their connections and maps, their refinement, and their checks."""
