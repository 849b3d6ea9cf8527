"""From the cells of files and of other libraries to the arguments of a ``Mesh``."""
