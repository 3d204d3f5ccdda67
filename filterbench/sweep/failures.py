"""When a sweep has failed so often that it should stop."""

from collections import Counter
from collections.abc import Mapping, Sequence

from .job import Job

_OPENING_JOBS = 20


class FailureLimit:
    """At `most` failed jobs or, if that is None, when the first 20 of `jobs` have all failed."""

    def __init__(self, most: int | None, jobs: Sequence[Job]) -> None:
        self._most = most
        # A scenario's own baselines may well run when every filter that was asked for is broken.
        asked = (job for job in jobs if job.config["filter"]["name"] not in job.scenario.companions)
        self._opening = [job for job, _ in zip(asked, range(_OPENING_JOBS), strict=False)]

    def why_stop(self, reasons: Mapping[Job, str]) -> str | None:
        """Given why each failed job failed: why to stop, or None to go on."""
        if self._most is not None and len(reasons) >= self._most:
            what = f"max_failures={self._most} was reached"
        elif self._most is None and sum(job in reasons for job in self._opening) == _OPENING_JOBS:
            what = f"its first {_OPENING_JOBS} jobs all failed"
        else:
            return None
        reason, count = Counter(reasons.values()).most_common(1)[0]
        return (
            f"the sweep stopped, since {what}. {count} of {len(reasons)} failed with: {reason}\n"
            "To go on past failures, give a higher max_failures"
        )
