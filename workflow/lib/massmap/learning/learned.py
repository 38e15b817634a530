"""A trained network's refinement of a Wiener or MCALens map."""

import os
from pathlib import Path

from massmap.core.errors import MassmapError
from massmap.core.maps import MassMap, ShearMap
from massmap.core.messages import Message
from massmap.learning import require_extra
from massmap.methods.shared.data import check_shear


def learned(shear: ShearMap, *, model: str | os.PathLike[str] | None = None) -> MassMap:
    """Refine a Wiener or MCALens map by a trained network.

    The starting map uses the spectrum that the network was trained on, and gives the B map.

    Parameters
    ----------
    shear
        A flat map of any size, with the pixel size and the noise of the training.
    model
        The network's file.

    Returns
    -------
    MassMap
        The refined map.
    """
    check_shear(shear)
    if model is None:
        raise MassmapError(
            Message("learned needs {--model} FILE. Train one with `snakemake learned`.")
        )
    require_extra()
    import torch

    from massmap.learning.network import read_model

    network, setting = read_model(model)
    setting.check(shear)
    start = setting.starting_map(shear)
    torch.set_num_threads(1)  # its rounding depends on the number
    refined = network.refine(setting.scaled(start.e, shear.mask), setting.weights(shear))
    parameters = {"model": Path(model).name, "start": setting.start}
    e = (refined * setting.unit).astype(start.e.dtype)
    return MassMap(e, start.b, start.mask, shear.geometry, "learned", parameters, start.diagnostics)
