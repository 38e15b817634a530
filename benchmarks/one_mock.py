"""Run `statistics`, and print the seconds between its last mocks: `one_mock.py OPTIONS FOLDER`."""

import json
import sys
import time
import warnings
from typing import Any
from unittest.mock import patch

import numpy as np

import massmap
from massmap.simulate.forward import ForwardModel


def main(options: dict[str, Any], folder: str) -> None:
    times, measure = [], ForwardModel.observed

    def measure_and_note(*arguments: Any) -> Any:
        times.append(time.perf_counter())
        return measure(*arguments)

    with (
        patch.object(ForwardModel, "observed", measure_and_note),
        warnings.catch_warnings(action="ignore"),
    ):
        result = massmap.map_statistics(massmap.Request(**options), folder, overwrite=True)
    # The first mock loads the compiled code.
    print(np.mean(np.diff(times[1 - len(result.files) :])))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), sys.argv[2])
