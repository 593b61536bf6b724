from tests.fuzz.mesh_files import fuzz


def test_mutated_files_are_read_soundly_or_refused(tmp_path):
    outcomes = fuzz(tmp_path, rounds=100, seed=0)
    assert outcomes[True] > 100 and outcomes[False] > 100
