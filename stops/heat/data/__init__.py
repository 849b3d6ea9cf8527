"""What users give for coefficients, sources and boundary values."""
