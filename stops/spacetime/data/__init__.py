"""Data that depend on time: their profiles, the scan for their breakpoints, and load vectors."""
