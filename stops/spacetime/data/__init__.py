"""Data that depend on time: time factors, the scan for their breakpoints, and load vectors."""
