"""Fitting the parameters of any model to measurements."""
