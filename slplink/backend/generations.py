"""Finding out which Sionna is installed, without importing it."""

import functools
import importlib.util
import re
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from slplink.errors import InputError

DISTRIBUTIONS = ("sionna", "sionna-no-rt")
"""The two distributions that install the package ``sionna``. pip lets one overwrite the files of the other."""


@dataclass(frozen=True)
class Sionna:
    """A generation of Sionna. ``framework`` is the package that it runs on."""

    generation: int
    framework: str
    title: str
    requirement: str


GENERATIONS = {
    1: Sionna(1, "tensorflow", "Sionna 1 on TensorFlow", "sionna-no-rt>=1.2.2,<2"),
    2: Sionna(2, "torch", "Sionna 2 on PyTorch", "sionna-no-rt>=2,<3"),
}
_CHOICE = " or ".join(f'"{each.requirement}" for {each.title}' for each in GENERATIONS.values())


@functools.cache
def installed() -> Sionna:
    """Return the Sionna that ``import sionna`` would load.

    If the installation cannot work, raise an error that says how to repair it.
    """
    versions = _recorded_versions()
    on_disk = version()
    if not on_disk:
        raise InputError(
            "Sionna is not installed, or its installation is incomplete. Run pip install --force-reinstall with "
            f"{_CHOICE}."
        )
    versions["the files of the package"] = on_disk
    if len({_major(each) for each in versions.values()}) > 1:
        found = ", ".join(f"{name}: {each}" for name, each in versions.items())
        raise InputError(
            f"two Sionnas have been installed over each other ({found}). "
            f"Run pip uninstall {' '.join(DISTRIBUTIONS)}, and then pip install one of them: {_CHOICE}."
        )
    if _major(on_disk) not in GENERATIONS:
        raise InputError(f"slplink does not run on Sionna {on_disk}. Run pip install with {_CHOICE}.")
    sionna = GENERATIONS[_major(on_disk)]
    if importlib.util.find_spec(sionna.framework) is None:
        raise InputError(f"Sionna {on_disk} needs {sionna.framework}. Run pip install {sionna.framework}.")
    return sionna


def version() -> str | None:
    """Return the version of Sionna, as the package's own files state it."""
    spec = importlib.util.find_spec("sionna")
    if spec is None or spec.origin is None:  # what an uninstall leaves behind has no __init__.py
        return None
    stated = re.search(r"__version__ *= *[\"'](\d[^\"']*)", Path(spec.origin).read_text(encoding="utf-8"))
    return stated[1] if stated else next(iter(_recorded_versions().values()), None)


def _recorded_versions() -> dict[str, str]:
    found = {name: next(iter(metadata.distributions(name=name)), None) for name in DISTRIBUTIONS}
    return {name: distribution.version for name, distribution in found.items() if distribution}


def _major(release: str) -> int:
    return int(release.partition(".")[0])
