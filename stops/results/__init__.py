"""What a solution holds and a file stores: numbers in space and time, and no equation."""
