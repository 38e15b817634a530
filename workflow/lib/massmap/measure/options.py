"""The options of the statistics of maps."""

from dataclasses import dataclass

from massmap.errors import MassmapError
from massmap.messages import Message
from massmap.support.options import COUNT, FILE, POSITIVE, TEXT, TRIPLE, Options, option

_MOST_BINS = 100


@dataclass(frozen=True, kw_only=True)
class StatisticsOptions(Options):
    """The simulations that a map is set against, and what is measured on each."""

    simulations: str | None = option(
        FILE,
        "Compare with the simulated kappa maps in this folder or stack: FITS, .npy, .npz or HDF5.",
        "none",
        "FOLDER",
    )
    simulation_dataset: str | None = option(
        TEXT,
        "Read this data set of each .npz or HDF5 file; * stands for any text.",
        "the only one",
        "NAME",
    )
    simulation_pixel: float | None = option(
        POSITIVE,
        "Give the flat simulated maps pixels of this side, in arcmin.",
        "that of their WCS, or else the survey's",
        "ARCMIN",
        unit="arcmin",
    )
    snr_bins: tuple[float, float, int] = option(
        TRIPLE,
        "Count in N bins of signal-to-noise from LOW to HIGH. The first and last have no end.",
        "-1 4 5",
        "LOW HIGH N",
        default=(-1.0, 4.0, 5),
    )
    scales: int | None = option(
        COUNT, "Measure this many starlet scales, from the finest.", "4, if the map has them", "N"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.snr_bins[2] > _MOST_BINS:
            raise MassmapError(
                Message(
                    "{--snr-bins} has {snr_bins} bins. The limit is {most_bins}.",
                    snr_bins=self.snr_bins[2],
                    most_bins=_MOST_BINS,
                )
            )
