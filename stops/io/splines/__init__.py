"""From spline files to a ``Domain``. Each format's reader gives a ``RawDomain``."""
