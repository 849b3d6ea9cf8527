"""The error in space: its estimate, and the choice of a space for a tolerance."""
