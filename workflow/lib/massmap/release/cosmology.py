"""The part of a release that holds a data vector, its covariance and a posterior."""

import json
import shlex
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from massmap.core.errors import MassmapError, quietly
from massmap.core.messages import Message
from massmap.inference.chain_files import SETTINGS
from massmap.inference.emulator import emulate, scatter_about
from massmap.io.files import write_table
from massmap.measure.map_statistics import MapStatistics

FOLDER = "cosmology"
_STATISTICS = "statistics.npz"
_OF_THE_POSTERIOR = ("summary.csv", "chain.txt", "chain.paramnames", "chain.ranges", "checks.json")


def _covariance(stored: MapStatistics) -> np.ndarray | None:
    """The covariance of one cosmology's mocks or, if none has enough, of all the mocks about the
    emulator.
    """
    if np.isfinite(stored.p_value):
        return np.cov(stored.simulated[stored.reference].T)
    if stored.parameters is None:
        return None
    with quietly():
        return scatter_about(emulate(stored.simulated, stored.parameters, stored.parameter_names))


@dataclass(frozen=True)
class CosmologyFiles:
    """The file of a survey's `statistics` and the folder of its `posterior`, if it has them."""

    statistics: Path | None
    posterior: Path | None

    @classmethod
    def among(cls, included: Sequence[str], blinded: bool) -> Self:
        """Find them, and refuse any that are not blinded just as the analysis is."""
        statistics = posterior = None
        for path in map(Path, included):
            folder = path if path.is_dir() else path.parent
            if path.suffix == ".npz" or (path.is_dir() and (path / _STATISTICS).exists()):
                statistics = path / _STATISTICS if path.is_dir() else path
            elif path.exists() and (folder / SETTINGS).exists():
                posterior = folder
            else:
                raise MassmapError(
                    Message(
                        "{path} holds no result of statistics or infer from this version. Change "
                        "{--include}, or run that command again.",
                        path=path,
                    )
                )
        found = cls(statistics, posterior)
        marks = [found._settings["blinded"]] if posterior else []
        marks += [found._stored.blinded] if found._stored else []
        if any(mark != blinded for mark in marks):
            raise MassmapError(
                Message(
                    "Only some of these results are blinded, so the release would give the "
                    "blinding away. Give one {--blind} to analyse and statistics, or to neither."
                )
            )
        return found

    @cached_property
    def _stored(self) -> MapStatistics | None:
        return MapStatistics.load(self.statistics) if self.statistics else None

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return json.loads((self.posterior / SETTINGS).read_bytes()) if self.posterior else {}

    @property
    def command(self) -> str:
        """The line that repeats the inference within the release; empty if that cannot be done."""
        if not (self.statistics and self.posterior):
            return ""
        words = ["massmap", "infer", f"{FOLDER}/{_STATISTICS}", "-o", "../posterior"]
        return shlex.join([*words, *self._settings["flags"]])

    def write(self, release: Path) -> None:
        """Put them in a release's folder."""
        folder = release / FOLDER
        if self.statistics or self.posterior:
            folder.mkdir()
        if self.posterior:
            for name in _OF_THE_POSTERIOR:
                shutil.copyfile(self.posterior / name, folder / name)
        if self.statistics:
            shutil.copyfile(self.statistics, folder / _STATISTICS)
        if stored := self._stored:
            vector = pd.DataFrame({"entry": stored.labels, "value": stored.data})
            path = folder / "data_vector.csv"
            write_table(vector, path, stored.simulated_data, blinded=stored.blinded)
            if (covariance := _covariance(stored)) is not None:
                np.save(folder / "covariance.npy", covariance)
