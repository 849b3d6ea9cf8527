"""The methods of solving ``L u = f``, and the choice between them."""
