"""Fitting the parameters of a model to readings."""
