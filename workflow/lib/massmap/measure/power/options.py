"""The options of the band powers."""

from dataclasses import dataclass

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.support.options import SWITCH, TRIPLE, Options, option

MOST_BANDS = 100


@dataclass(frozen=True, kw_only=True)
class PowerOptions(Options):
    """Which band powers are measured."""

    bands: tuple[float, float, int] | None = option(
        TRIPLE,
        "Measure the power in N bands, even in ln(ell), from the multipole LOW to HIGH.",
        "what the field and its pixels allow",
        "LOW HIGH N",
        stages=("power", "statistics"),
    )
    pixel_window: bool | None = option(
        SWITCH, "Take a pixel's shear as the mean over its area, and undo that smoothing.", "yes"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bands and (self.bands[0] < 2 or self.bands[2] > MOST_BANDS):
            raise MassmapError(
                Message(
                    "{--bands} starts at ℓ = {lowest:g} and has {count} bands. Shear starts "
                    "at ℓ = 2, and the limit is {most_bands} bands.",
                    lowest=self.bands[0],
                    count=self.bands[2],
                    most_bands=MOST_BANDS,
                )
            )

    @property
    def band_edges(self) -> list[float] | None:
        """The edges of the bands that are asked for."""
        if not self.bands:
            return None
        low, high, count = self.bands
        return [round(low * (high / low) ** (index / count)) for index in range(count + 1)]
