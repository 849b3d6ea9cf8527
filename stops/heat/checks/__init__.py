"""Checks of a problem's arguments, and of whether its space resolves it."""
