"""The terms of the heat equation. Each is written once, linear or not, for every kind of space."""
