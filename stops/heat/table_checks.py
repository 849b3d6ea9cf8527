"""Whether a problem's tables fit its time, and each other."""

import warnings
from collections.abc import Iterator

from stops.core.errors import user_stacklevel
from stops.heat.conditions import Dirichlet, Neumann
from stops.heat.equation import Equation
from stops.heat.separable import Separable, terms_of
from stops.heat.tables import Table, require_one_origin

WHOLE = 1e-9  # of a number of periods: nearer to a whole number is rounding


def check_tables(equation: Equation, start: float, end: float, periodic: bool) -> None:
    """Refuse dates that do not line up, and warn of rows that seem meant for another time."""
    tables = list(_tables_in_time(equation))
    require_one_origin(tables)
    for table in tables:
        assert table.t is not None
        if table.period is None and len(table.t) > 1:
            if table.t[0] > end or table.t[-1] < start - (table.t[-1] - table.t[0]):
                _warn(
                    f"{table} lies outside the problem's time, from {start:.12g} to {end:.12g}, so "
                    "only one of its values is used; do both count from the same moment?"
                )
        elif periodic and table.period is not None:
            periods = (end - start) / table.period
            if abs(periods - round(periods)) > WHOLE * periods:
                _warn(
                    f"{table} has the period {table.period:g}, and the problem's period of "
                    f"{end - start:g} is no multiple of that"
                )


def _tables_in_time(equation: Equation) -> Iterator[Table]:
    data = list(equation.source.data)
    for condition, _ in equation.conditions:
        if isinstance(condition, Dirichlet):
            data.append(condition.value)
        else:
            data.append(condition.flux if isinstance(condition, Neumann) else condition.ambient)
    for datum in data:
        for term in terms_of(datum):
            if isinstance(term, Separable) and isinstance(term.in_time, Table):
                yield term.in_time


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=user_stacklevel())
