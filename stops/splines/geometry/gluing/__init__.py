"""Which sides of patches are glued, and the checks that the patches form a valid body."""
