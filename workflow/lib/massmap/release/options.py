"""The options of a data release."""

import re
from dataclasses import dataclass

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.support.options import FILES, TEXT, Options, option


@dataclass(frozen=True, kw_only=True)
class ReleaseOptions(Options):
    """Whose release it is, and what it holds beside the analysis."""

    credits: str | None = option(
        TEXT, "Begin the credits in the release's README with this text.", "none", "TEXT"
    )
    creator_did: str | None = option(
        TEXT,
        "Name each HiPS by this IVOA identifier, with the map's name after it.",
        "ivo://massmap/P/ and a checksum of the map",
        "IVOID",
    )
    include: tuple[str, ...] = option(
        FILES,
        "Add the results of statistics and of infer: their folders, or a file in each.",
        "none",
        "FOLDER...",
        default=(),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.creator_did and not re.fullmatch(r"ivo://[!-~]+", self.creator_did):
            raise MassmapError(
                Message(
                    "{--creator-did} must be like ivo://my.survey/P/dr1, and not {given!r}.",
                    given=self.creator_did,
                )
            )
