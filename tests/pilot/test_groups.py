from collections import Counter
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.pilot.protocol.groups import largest_pool, objection


def roster_of(size, minimum=3):
    return SimpleNamespace(members=range(size), minimum=minimum)


def tariffs(letters):
    return {str(k): letter.encode() for k, letter in enumerate(letters) if letter != "-"}


@given(st.text("aaab", min_size=3, max_size=30), st.lists(st.sets(st.integers(0, 29), max_size=3)), st.integers(2, 4))
def test_no_sum_and_no_difference_of_sums_covers_too_few(letters, losses, minimum):
    roster, members = roster_of(len(letters), minimum), tariffs(letters)
    pools = [{member: members[member] for member in largest_pool(roster, [], members)}]
    for lost in losses:
        left = {member: tariff for member, tariff in pools[-1].items() if int(member) not in lost}
        pools.append({member: members[member] for member in largest_pool(roster, pools, left)})
        assert not pools[-1].keys() & set(map(str, lost))
    opened = [pool for pool in pools if pool]
    for earlier, pool in zip([None, *opened], opened, strict=False):
        assert objection(roster, earlier, pool, protect=True) is None
    # Members with one tariff who are in just the same sums cannot be told apart by any combination of them.
    alike = Counter((tariff, *(member in pool for pool in opened)) for member, tariff in members.items())
    assert all(count >= minimum for (_, *present), count in alike.items() if any(present))


@pytest.mark.parametrize(("lost", "protect", "size"), [(0, True, 12), (1, True, 9), (4, True, 8), (1, False, 11)])
def test_no_more_leave_than_must(lost, protect, size):
    assert len(largest_pool(roster_of(12), [tariffs("a" * 12)] * protect, tariffs("a" * (12 - lost)))) == size


@pytest.mark.parametrize(
    ("earlier", "pool", "reason"),
    [
        (None, "aaa-----", "half"),
        (None, "aaaaaabb", "has fewer than 3 members"),
        ("aaaaaaa-", "aaaaaaaa", "did not have"),
        ("aaaaaaaa", "aaaaaa--", "differs"),
        ("aaaabbbb", "aaa-bbb-", "differs"),
    ],
)
def test_objections(earlier, pool, reason):
    assert reason in objection(roster_of(8), earlier and tariffs(earlier), tariffs(pool), protect=True)
