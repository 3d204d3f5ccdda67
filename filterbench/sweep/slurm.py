"""What Slurm knows of launched jobs. submitit asks only its accounting, which may be off."""

import getpass
import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path

# The states of `man squeue` from which a job does not come back.
_ENDED = frozenset(
    [
        "BOOT_FAIL",
        "CANCELLED",
        "COMPLETED",
        "DEADLINE",
        "FAILED",
        "NODE_FAIL",
        "OUT_OF_MEMORY",
        "PREEMPTED",
        "TIMEOUT",
    ]
)
_DEFAULT_ARRAY_SIZE = 1001  # MaxArraySize in `man slurm.conf`.
# Well under the 300 s for which Slurm lists an ended job by default (MinJobAge).
_SHORTEST_POLL_SECONDS, _LONGEST_POLL_SECONDS = 2.0, 30.0
_ANSWER_SECONDS = 60
_SUBMITTED = "_submitted.pkl"
# Without cgroups, Slurm calls a job that it kills for its memory failed or cancelled, and gives
# the cause only in the job's log.
_OVER_MEMORY = re.compile(rb"slurmstepd.*error: .*exceeded (job |virtual )?memory limit", re.I)
_LOG_TAIL_BYTES = 2**16


def _ask(*command: str) -> str | None:
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=_ANSWER_SECONDS
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout


def array_limit() -> int:
    """The most jobs that one array may hold."""
    config = _ask("scontrol", "show", "config") or ""
    limits = re.findall(r"(?:MaxArraySize|max_array_tasks)\s*=\s*(\d+)", config)
    return max(1, min(map(int, limits), default=_DEFAULT_ARRAY_SIZE))


class Array:
    """The `count` jobs that submitit is about to submit, found by their files in its `folder`."""

    def __init__(self, folder: str, count: int) -> None:
        fixed, mark, _ = folder.partition("%j")
        self._root = Path(f"{fixed}x").parent if mark else Path(folder)
        self._folder, self._count = folder, count
        self._earlier = self._submitted()
        self._ids: set[str] = set()
        self._numbers: dict[str, str] = {}
        self._began = self._asked = time.monotonic()
        #: The last state seen of each job, by both its ids: ARRAY_INDEX and its own number.
        self.states: dict[str, str] = {}

    def _submitted(self) -> set[str]:
        return {path.name.removesuffix(_SUBMITTED) for path in self._root.rglob(f"*{_SUBMITTED}")}

    def has_ended(self, is_submitted: bool) -> bool:
        """Whether no job waits or runs. Slurm is asked less often as time goes by."""
        now = time.monotonic()
        pause = min(max((now - self._began) / 20, _SHORTEST_POLL_SECONDS), _LONGEST_POLL_SECONDS)
        if now - self._asked < pause:
            return False
        self._asked = now
        if len(self._ids) < self._count:
            self._ids = self._submitted() - self._earlier
        if not self._ids or (len(self._ids) < self._count and not is_submitted):
            return is_submitted
        whose = ("--all", "--array", "--states=all", f"--user={getpass.getuser()}")
        listing = _ask("squeue", "--noheader", *whose, "--format=%i %A %T")
        if listing is None:  # The controller is busy or restarting, and its jobs run on.
            return False
        rows = [row for row in map(str.split, listing.splitlines()) if row and row[0] in self._ids]
        self.states |= {name: state for *names, state in rows for name in names}
        self._numbers |= {name: number for name, number, _ in rows}
        if not all(state in _ENDED for *_, state in rows):
            return False
        for name, number in self._numbers.items():
            if self.states[name] in ("FAILED", "CANCELLED") and self._logs_memory_kill(name):
                self.states[name] = self.states[number] = "OUT_OF_MEMORY"
        return True

    def _logs_memory_kill(self, name: str) -> bool:
        for path in Path(self._folder.replace("%j", name)).glob(f"{name}_*_log.*"):
            with suppress(OSError), path.open("rb") as log:
                log.seek(max(path.stat().st_size - _LOG_TAIL_BYTES, 0))
                if _OVER_MEMORY.search(log.read()):
                    return True
        return False

    def cancel_waiting(self) -> None:
        """Take the jobs that have not begun out of the queue."""
        self._ids = self._submitted() - self._earlier
        if arrays := {name.partition("_")[0] for name in self._ids}:
            _ask("scancel", "--state=PENDING", *arrays)
