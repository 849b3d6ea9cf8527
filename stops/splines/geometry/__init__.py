"""Patches, and the domains that they are glued into."""
