import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from viinit_ros.streams.findings import Findings
from viinit_ros.streams.pairing import Pairing

FIRST_NS = [10**12 + k * 50_000_000 for k in range(40)]


def paired(second_ns, delay_ns=0, clock_ns=0):
    """Each first image's partner, and the codes found."""
    findings, waiting, partners = Findings(), [], []
    pairing = Pairing(64, findings)
    arrivals = [(t, True, t) for t in FIRST_NS] + [(t + delay_ns, False, t) for t in second_ns]
    for _, is_first, stamp_ns in sorted(arrivals):
        if is_first:
            pairing.note_first(stamp_ns)
            waiting.append(stamp_ns)
        else:
            pairing.add_second(stamp_ns + clock_ns, stamp_ns)
        while waiting and pairing.is_settled(waiting[0]):
            partners.append(pairing.partner(waiting.pop(0)))
    return partners, set(findings.ever)


@given(st.integers(-4 * 10**8, 3 * 10**8), st.integers(-(10**6), 10**6))
@settings(max_examples=20)
def test_pairs_do_not_depend_on_which_camera_comes_first(delay_ns, skew_ns):
    second_ns = [t + skew_ns for t in FIRST_NS]
    lossy_ns = second_ns[:10] + second_ns[12:]
    assert paired(lossy_ns, delay_ns) == ([*second_ns[:10], None, None, *second_ns[12:]], set())


@pytest.mark.parametrize("kept", [[], FIRST_NS[:9], FIRST_NS[:9] + FIRST_NS[30:]])
def test_a_silent_second_camera_is_named_and_holds_nothing_up(kept):
    assert paired(kept) == ([t if t in kept else None for t in FIRST_NS], {"no_second_images"})


@pytest.mark.parametrize("clock_ns", [17_000_000, -8_000_000, 10**11, -(10**11)])
def test_stamps_that_differ_are_named(clock_ns):
    partners, codes = paired(FIRST_NS, clock_ns=clock_ns)
    assert set(partners) == {None} and codes == {"stereo_unsynchronized"}
