"""Space-time operators: parabolic problems solved in space and time at once.

The names in ``__all__`` are the public API. Everything else may change.
"""

from stops import domains, shifted
from stops.core.errors import GeometryError
from stops.heat.calibration.calibrate import Calibration, calibrate
from stops.heat.cavity import Cavity, view_factors
from stops.heat.conditions import Dirichlet, Neumann, Radiation, Robin
from stops.heat.coupled.members import InternalVariable, Node, Sensor, Stream, Switch
from stops.heat.coupled.problem import Coupled
from stops.heat.coupled.solution import CoupledSolution
from stops.heat.data.local import Local, PointSource
from stops.heat.data.melting import Melting
from stops.heat.data.power import Power
from stops.heat.data.separable import Separable
from stops.heat.data.tables import Table
from stops.heat.data.varying import Varying
from stops.heat.interfaces.contact import Contact
from stops.heat.interfaces.layer import Layer
from stops.heat.loading import load
from stops.heat.problem import HeatProblem
from stops.heat.solution import Solution, SteadyState
from stops.heat.terms.user import Term
from stops.io.meshes.reading import read_mesh
from stops.io.splines.reading import read_geometry
from stops.meshes.mesh import Mesh
from stops.meshes.space import MeshSpace
from stops.operators.base import Operator
from stops.operators.block import Block
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.convert import as_operator
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Diagonal, Identity, Matrix, Zero
from stops.solvers.krylov.cg import cg
from stops.solvers.krylov.gmres import gmres
from stops.solvers.krylov.minres import minres
from stops.solvers.krylov.richardson import richardson
from stops.solvers.multigrid.cycle import Level, multigrid
from stops.solvers.multigrid.jacobi import block_jacobi
from stops.solvers.multigrid.smoothers import Successive, coarse_correction, smoother
from stops.solvers.nonlinear.newton import newton
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.slab_inverse import slab_inverse
from stops.spaces.field import Field
from stops.spacetime.evolution import Evolution
from stops.spacetime.evolve import evolve
from stops.spacetime.inverse import inverse, spacetime_solve
from stops.spacetime.methods.multigrid import spacetime_multigrid
from stops.spacetime.operator import spacetime_operator
from stops.spacetime.reduction.rational_krylov import rational_krylov
from stops.spacetime.steady import steady_state
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.tolerance import Tolerance
from stops.spacetime.user_systems import LinearEvolution
from stops.splines.geometry.domain import Domain
from stops.splines.geometry.patch import Patch
from stops.splines.space import SplineSpace

__version__ = "0.3.0"

__all__ = [
    "Block",
    "BlockBidiagonal",
    "BlockDiagonal",
    "Calibration",
    "Cavity",
    "Contact",
    "ConvergenceError",
    "Coupled",
    "CoupledSolution",
    "Diagonal",
    "Dirichlet",
    "Domain",
    "Evolution",
    "Field",
    "GeometryError",
    "HeatProblem",
    "Identity",
    "InternalVariable",
    "Kronecker",
    "Layer",
    "Level",
    "LinearEvolution",
    "Local",
    "Matrix",
    "Melting",
    "Mesh",
    "MeshSpace",
    "Neumann",
    "Node",
    "Operator",
    "Patch",
    "PointSource",
    "Power",
    "Radiation",
    "Result",
    "Robin",
    "Sensor",
    "Separable",
    "Solution",
    "SplineSpace",
    "SteadyState",
    "Stream",
    "Successive",
    "Switch",
    "Table",
    "Term",
    "TimeSlabs",
    "Tolerance",
    "Varying",
    "Zero",
    "as_operator",
    "block_jacobi",
    "calibrate",
    "cg",
    "coarse_correction",
    "domains",
    "evolve",
    "gmres",
    "inverse",
    "load",
    "minres",
    "multigrid",
    "newton",
    "rational_krylov",
    "read_geometry",
    "read_mesh",
    "richardson",
    "shifted",
    "slab_inverse",
    "smoother",
    "spacetime_multigrid",
    "spacetime_operator",
    "spacetime_solve",
    "steady_state",
    "view_factors",
]
