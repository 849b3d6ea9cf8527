"""Each kind of member of a coupled problem, as a block of its system."""
