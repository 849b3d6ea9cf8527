import pytest

from stops import GeometryError, read_mesh
from stops.io.meshes import child
from stops.io.meshes.workers.file_worker import __main__ as file_worker


@pytest.fixture
def read(tmp_path):
    def read(content, name, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_mesh(tmp_path / name, **options)

    return read


@pytest.fixture
def in_this_process(monkeypatch):
    """The worker for files without the start of a child, and so without its limit on memory."""

    def run_worker(worker, folder, request, seconds):
        values = file_worker.answer(folder, **request)
        if "refusal" in values:
            raise GeometryError(values["refusal"])
        return child.Reply(values, "")

    monkeypatch.setattr(file_worker, "limit_memory", lambda size: None)
    monkeypatch.setattr(child, "run_worker", run_worker)
