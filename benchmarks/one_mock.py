"""Run `statistics`, and print the seconds between its last mocks: `one_mock.py OPTIONS FOLDER`.

It uses only what every release has, so it also times another checkout's library.
"""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import massmap
from massmap.io.simulations import read_simulation


def main(options: dict[str, Any], folder: str) -> None:
    times = []

    def read_and_note(path: Path) -> Any:
        times.append(time.perf_counter())
        return read_simulation(path)

    with (
        patch("massmap.survey.statistics.read_simulation", read_and_note),
        warnings.catch_warnings(action="ignore"),
    ):
        result = massmap.map_statistics(massmap.Request(**options), folder, overwrite=True)
    # The first mock loads the compiled code.
    print(np.mean(np.diff(times[1 - len(result.files) :])))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), sys.argv[2])
