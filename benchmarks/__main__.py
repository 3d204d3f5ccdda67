"""Times Table 7."""

import subprocess
import sys
import tempfile
import time

with tempfile.TemporaryDirectory() as out:
    command = [sys.executable, "-m", "filterbench", "study=table7", "workers=2"]
    subprocess.run([*command, "runs=1", f"out={out}/warm"], check=True, capture_output=True)
    began = time.perf_counter()
    subprocess.run([*command, f"out={out}/timed"], check=True, capture_output=True)
    print(f"Table 7 on two cores: {time.perf_counter() - began:.1f} s")
