"""What the spot checks share. They look for heat that slips between the Gauss points.

``narrow_features.py`` has the check in space, and ``short_pulses.py`` the one in time.
They warn of what is narrower than the gaps between the points, and not of a jump or of a smooth
function on coarse elements. Their work is counted in evaluated points.
"""

import warnings

from stops.core.errors import user_stacklevel

SHARE = 0.025  # of the loads' work, for each of three checks, so that all stay below a tenth
SMALL = 2**13  # points, up to which a problem is solved so fast that checks get a fixed amount
WATCHED = 256  # points that stand for all, in time and for the level of the data
NOISE = 1e-12  # smaller data may be the rounding errors of a formula for 0
NEGLIGIBLE = 1e-3  # of the data


class Budget:
    """The points that one check may still evaluate."""

    def __init__(self, allowance: int) -> None:
        self.left = float(allowance)

    def earn(self, evaluated: int) -> None:
        """Add a share of the points that the loads have evaluated."""
        self.left += SHARE * evaluated

    def pays(self, cost: float) -> bool:
        """Spend this much, if it is there."""
        if cost > self.left:
            return False
        self.left -= cost
        return True


def warn(message: str) -> None:
    """Tell the user what a check has found."""
    warnings.warn(message, RuntimeWarning, stacklevel=user_stacklevel())
