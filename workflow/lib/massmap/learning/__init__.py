"""A network that refines a starting map, after DeepMass (Jeffrey et al. 2020). Needs PyTorch."""

from importlib.util import find_spec

from massmap.core.errors import MassmapError


def require_extra() -> None:
    """Refuse to go on without the optional packages."""
    if missing := [name for name in ("torch", "safetensors") if find_spec(name) is None]:
        raise MassmapError(
            f"The learned method needs {' and '.join(missing)}. Install the extra from massmap's "
            'folder, with `make learned-extra` or `pip install ".[learned]"`.'
        )
