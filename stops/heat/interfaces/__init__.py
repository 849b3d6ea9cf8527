"""Contacts, ties and layers: what users give, and where that lies."""
