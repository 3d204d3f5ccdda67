"""With this folder on PYTHONPATH, Python lacks the calls and modules that Windows lacks."""

import os
import signal
import sys
import time

_CALLS = """
    fork forkpty register_at_fork pread pwrite preadv pwritev sched_getaffinity sched_setaffinity
    getuid geteuid getgid getpgid setsid killpg nice mkfifo statvfs sysconf fdatasync lockf chown
    posix_fallocate getloadavg O_DIRECTORY
"""
for name in _CALLS.split():
    vars(os).pop(name, None)
# SIGKILL stays, since multiprocessing ends a process with it on this system.
for name in ("SIGHUP", "SIGALRM", "SIGUSR1", "SIGUSR2", "SIGCHLD", "alarm", "setitimer"):
    vars(signal).pop(name, None)
if os.name == "posix":
    sys.modules.update(dict.fromkeys(("fcntl", "resource", "grp", "pwd", "termios")))

_process_time = time.process_time
time.process_time = lambda: int(_process_time() * 64) / 64
