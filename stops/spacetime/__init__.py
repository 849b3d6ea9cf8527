"""Time slabs, the system ``L`` and its inverses, for any ``M`` and ``K``. No geometry is known."""
