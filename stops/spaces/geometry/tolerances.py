"""The lengths that rounding explains. Each is relative to the size that its comment names."""

from stops.core.arrays import EPS

#: Of the terms of a short computation, such as the evaluation of a map.
ARITHMETIC_ROUNDING = 16 * EPS
#: Of the largest coordinate, after a few shifts and turns. It matters far from the origin.
COORDINATE_ROUNDING = 64 * EPS
#: Of an object's size: a length that is 0 but for the rounding of a long computation.
NEGLIGIBLE = 1e-12
#: Of an object's size: the error of a number that was typed or written with ten digits.
INPUT_ROUNDING = 1e-9
#: Of an object's size: the same for a file with seven digits, or two roundings to single precision.
FILE_ROUNDING = 2e-6
