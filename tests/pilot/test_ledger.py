from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt import Horizon, InputError
from commonwatt.pilot.protocol.groups import exposes, largest_pool
from commonwatt.pilot.protocol.ledger import Ledger


def pool_of(letters):
    return {str(k): letter.encode() * 32 for k, letter in enumerate(letters) if letter != "-"}


@given(st.lists(st.text("aaaaab-", min_size=12, max_size=12), min_size=1, max_size=4))
def test_no_combination_of_a_periods_sums_gives_one_member_or_a_pair(runs):
    roster, opened = SimpleNamespace(members=range(12), minimum=3), []
    for present in map(pool_of, runs):
        if pool := {member: present[member] for member in largest_pool(roster, opened, present)}:
            assert not exposes(3, opened, pool)
            opened.append(pool)
    sums = [[pool.get(str(k)) == tariff for k in range(12)] for pool in opened for tariff in set(pool.values())]
    sums = np.array(sums, float).reshape(-1, 12)
    # A combination that is zero outside a pair would make the other members' columns lose rank.
    for pair in combinations(range(12), 2) if len(sums) else ():
        assert np.linalg.matrix_rank(np.delete(sums, pair, axis=1)) == np.linalg.matrix_rank(sums)


@pytest.mark.parametrize(
    ("earlier", "pool", "exposed"),
    [
        (["aaaaaaaa"], "aaaaaaaa", False),
        (["aaaaaaaa"], "aaaaa---", False),
        (["aaaaa---"], "aaaaaaaa", False),
        (["aaaaaaaa"], "aaaaaaa-", True),
        (["aaaaaaa-"], "aaaaaaaa", True),
        (["aaaabbbb"], "aaabbbbb", True),
        (["aaaaaaaa", "aaaaa---"], "---aaaaa", True),
    ],
)
def test_what_counts_as_exposing(earlier, pool, exposed):
    assert exposes(3, list(map(pool_of, earlier)), pool_of(pool)) == exposed


def test_a_ledger_gives_the_pools_of_overlapping_periods_only(tmp_path):
    def hours(start, end):
        return Horizon(start=f"2025-06-02 {start}:00", end=f"2025-06-02 {end}:00", step="1h", timezone="UTC")

    Ledger(tmp_path).record(hours(6, 12), bytes(32), pool_of("aaa"))
    found = [Ledger(tmp_path).pools(hours(*span)) for span in ((0, 6), (11, 18), (7, 8), (12, 18))]
    assert found == [[], [pool_of("aaa")], [pool_of("aaa")], []]
    next((tmp_path / "ledger").iterdir()).write_text("{")
    with pytest.raises(InputError, match="may not be summed again"):
        Ledger(tmp_path).pools(hours(6, 12))
