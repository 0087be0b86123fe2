"""The process in which one measurement runs: `python -m benchmarks.worker FILE CORE...`."""

import os
import pickle
import sys
from pathlib import Path

if __name__ == "__main__":
    # Before the job's imports, because libraries size their thread pools as they load.
    os.sched_setaffinity(0, map(int, sys.argv[2:]))
    file = Path(sys.argv[1])
    file.write_bytes(pickle.dumps(pickle.loads(file.read_bytes())()))
