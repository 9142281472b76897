from types import SimpleNamespace

import pytest

from viinit_ros import Stage, Status
from viinit_ros.runs.reasons import Reasons

PERIOD_NS = 50_000_000


@pytest.mark.parametrize(("count", "reason"), [(1, "inconsistent"), (15, "tilt_uncertain")])
def test_the_last_status_is_the_reason_only_if_it_has_held(count, reason):
    said = SimpleNamespace(view=None, seed=None, all_findings=())
    reasons = Reasons(said)
    for index, code in enumerate(["inconsistent"] * 45 + ["tilt_uncertain"] * count):
        said.view = SimpleNamespace(stamp_ns=index * PERIOD_NS)
        said.status = Status(stage=Stage.FULL_TEST, code=code, reason=code)
        reasons.observe()
    assert reasons.outcome(said.view.stamp_ns).code == reason
