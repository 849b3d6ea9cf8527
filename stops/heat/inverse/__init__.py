"""Inverse problems: linear maps, sensitivities and calibration."""
