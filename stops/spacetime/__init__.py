"""Time slabs, the system ``L``, its hierarchy and its projection, for any ``M`` and ``K``."""
