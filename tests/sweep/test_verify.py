import pytest

import cube
from tests.sweeps import assert_same_results, loaded, run, small

DAMAGE = {
    "flipped": lambda data: data[:20] + bytes([data[20] ^ 1]) + data[21:],
    "truncated": lambda data: data[: len(data) // 2],
    "emptied": lambda data: b"",
}


@pytest.mark.parametrize(
    ("key", "damage", "simulated"),
    [
        *(("conductivity/c/1/0/1/0/0", damage, 16) for damage in DAMAGE),
        ("r/c/1/0/0/0/0", "flipped", 0),
        ("status/c/0/0/0/0", "truncated", 0),
        ("length/c/0", "flipped", 0),
        ("I0/c/0", "flipped", 0),
    ],
)
def test_a_damaged_chunk_is_named_and_recomputed(
    built, client, expected, caplog, key, damage, simulated
):
    (built / key).write_bytes(DAMAGE[damage]((built / key).read_bytes()))
    with pytest.raises(cube.WorkError, match=f"{key}.*--verify"):
        loaded(built)
    assert run(small(), built, client, check=True).simulated == simulated
    assert key in caplog.text
    assert_same_results(built, expected)


def test_a_lost_chunk_of_a_dropped_cell_is_recomputed(built, client, expected):
    (built / "conductivity/c/1/0/1/1/0").unlink()
    assert run(small({"activation": "hill_2"}), built, client, check=True).simulated == 2
    assert_same_results(built, expected)


def test_a_damaged_relaxed_state_is_recomputed(built, client):
    sweep = small({"activation": "hill_2", "I0": 0.3}, filters=["deterministic"])
    sound = cube.build(sweep, built, client).compute()
    (built / "relaxed_conductivity/c/0/0/1/1/0").write_bytes(b"garbage")
    assert run(sweep, built, client, check=True).simulated == 2
    assert_same_results(built, sound)
