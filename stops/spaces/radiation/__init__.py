"""Diffuse radiation between the sides of a domain: patches, traced rays, and the radiosity."""
