"""The programs that ``child.py`` runs in a child process.

The child has this folder on its path, and knows each worker as a top-level module. A worker imports
nothing from ``stops``, which would slow its start. So its own modules import each other relatively.
"""
