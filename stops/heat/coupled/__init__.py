"""Heat problems that are coupled to each other, to lumped nodes and to controllers."""
