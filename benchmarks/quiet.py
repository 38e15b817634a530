"""Whether the checks of a catalogue keep quiet on sound data."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
from helpers.quiet import cautions
from timing import Row, in_parallel

DRAWS = 200


def quiet() -> Iterator[Row]:
    raised = in_parallel(partial(cautions, analysed=True), range(DRAWS))
    names = Counter(name for survey in raised for name in survey)
    yield (
        f"Clean surveys with a caution, of {DRAWS}",
        f"{np.mean([bool(survey) for survey in raised]):.1%}",
        ", ".join(f"{name} {count}" for name, count in names.items()),
    )
