"""Structured linear algebra, one operator a file."""
