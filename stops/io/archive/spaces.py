"""The tables of domains and of spaces, to which the rest of a saved file refers by row."""

from stops.io.archive import meshes, splines
from stops.io.archive.entries import read_entities
from stops.io.archive.schema import Entry, Json, Writer
from stops.meshes.mesh import Mesh
from stops.meshes.space import MeshSpace
from stops.spaces.axisymmetric import is_revolved, revolve
from stops.spaces.dof_splitting import OuterFaces
from stops.spaces.layered import LayeredSpace, body_of
from stops.spaces.protocols import Geometry, Space
from stops.splines.geometry.domain import Domain
from stops.splines.space import SplineSpace


def write_space(writer: Writer, space: Space) -> int:
    """Add a space and its domain to their tables, and give the space's row."""
    return writer.row("spaces", space, lambda: _space_entry(writer, space))


def read_spaces(manifest: Entry) -> list[Space]:
    domains = [_read_domain(entry) for entry in manifest["domains"].each()]
    return [_read_space(entry, domains) for entry in manifest["spaces"].each()]


def _space_entry(writer: Writer, space: Space) -> Json:
    section = body_of(space)
    if isinstance(section, SplineSpace):
        entry = splines.write_spline_space(writer, section)
        domain = section.domain
        row = writer.row("domains", domain, lambda: splines.write_domain(writer, domain))
    elif isinstance(section, MeshSpace):
        entry = meshes.write_mesh_space(writer, section)
        mesh = section.mesh
        row = writer.row("domains", mesh, lambda: meshes.write_mesh(writer, mesh))
    else:
        raise TypeError(f"a solution on a {type(section).__name__} cannot be saved")
    faces = _write_outer_faces(writer, space.splitting.outer_faces)
    return {"domain": row, "axisymmetric": is_revolved(space), "outer_faces": faces, **entry}


def _write_outer_faces(writer: Writer, faces: OuterFaces) -> Json:
    if not faces.sides:
        return None
    return {
        "sides": writer.integers(faces.sides.indices),
        "held": writer.integers(faces.held.indices),
    }


def _read_outer_faces(entry: Entry, geometry: Geometry) -> OuterFaces:
    boundary = geometry.boundary()
    sides = read_entities(entry["sides"], boundary)
    entry["sides"].require(sides, "is empty")
    return OuterFaces(sides, read_entities(entry["held"], boundary - sides))


def _read_domain(entry: Entry) -> Domain | Mesh:
    with entry.blame():
        if entry["kind"].one_of([splines.KIND, meshes.KIND]) == splines.KIND:
            return splines.read_domain(entry)
        return meshes.read_mesh(entry)


def _read_space(entry: Entry, domains: list[Domain | Mesh]) -> Space:
    domain = entry["domain"].row_of(domains)
    space: Space
    with entry.blame():
        if isinstance(domain, Domain):
            space = splines.read_spline_space(entry, domain)
        else:
            space = meshes.read_mesh_space(entry, domain)
    if faces := entry["outer_faces"].optional(lambda faces: _read_outer_faces(faces, domain)):
        space = LayeredSpace(space, faces)
    return revolve(space) if entry["axisymmetric"].flag() else space
