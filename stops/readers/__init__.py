"""From files to domains."""
