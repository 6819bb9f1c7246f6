import numpy as np

from simharness.worlds.cache import cached_mesh


def test_a_mesh_is_made_once_for_its_settings_and_again_if_its_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMHARNESS_CACHE", str(tmp_path))
    made = []

    def triangle(size):
        made.append(size)
        return size * np.eye(3), np.array([[0, 1, 2]])

    assert [cached_mesh(triangle, size)[0][0, 0] for size in (0.1, 0.2, 0.1)] == [0.1, 0.2, 0.1]
    for path in tmp_path.glob("meshes/*"):
        path.write_bytes(path.read_bytes()[:100])
    assert cached_mesh(triangle, 0.2)[1].tolist() == [[0, 1, 2]] and made == [0.1, 0.2, 0.2]
