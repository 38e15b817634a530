"""The share of a run spent in the solvers: `python benchmarks/share.py CORES`, after a fresh one.

Solver time is that of each scored map, plus the whole of each job that makes one map or spectrum.
"""

import re
import sys
from pathlib import Path

import numpy as np

if __name__ == "__main__":
    results, cores = Path("results"), int(sys.argv[1])
    solving = sum(np.load(path)["seconds"].sum() for path in results.glob("*/times/*/*.npz"))
    for log in results.glob("logs/**/*.log"):
        text = log.read_text()
        if text.startswith(("example:", "spectrum:", "map_survey:")):
            solving += float(re.findall(r"in ([\d.]+) s\.$", text)[0])
    stamps = [path.stat().st_mtime for path in results.glob("logs/**/*.log")]
    wall = max(stamps) - min(stamps)
    print(
        f"{wall:.0f} s from first job to last, {1 - solving / cores / wall:.0%} outside the solvers"
    )
