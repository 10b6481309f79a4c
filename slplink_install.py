"""Install what slplink needs, and leave the Sionna that is installed as it is.

    pip install --no-deps .
    python -m slplink_install [cluster] [mpi] [docs] [dev]

A plain install brings Sionna 1, and so replaces Sionna 2. A package cannot offer an extra that removes a dependency.
This module stands outside the package, since that cannot be imported until its dependencies are there.
"""

import argparse
import importlib.util
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from importlib import metadata

SIONNA_1 = ("sionna-no-rt", "tensorflow")
"""The dependencies that are left out."""
_EXTRA = re.compile(r"""(?: and )?extra == ['"]([\w-]+)['"]""")


def requirements(declared: Iterable[str], extras: Sequence[str]) -> list[str]:
    """Of slplink's declared requirements, those for these extras and the plain ones, without Sionna and TensorFlow."""
    chosen = []
    for line in declared:
        extra = _EXTRA.search(line)
        name = re.split(r"[^\w-]", line)[0]
        if name not in SIONNA_1 and (extra is None or extra[1] in extras):
            chosen.append(_EXTRA.sub("", line).rstrip("; "))
    return list(dict.fromkeys(chosen))


def installer() -> list[str]:
    """The command that installs into this Python. An environment that uv has made has no pip."""
    if importlib.util.find_spec("pip"):
        return [sys.executable, "-m", "pip", "install"]
    if uv := shutil.which("uv"):
        return [uv, "pip", "install", "--python", sys.executable]
    sys.exit("slplink_install: neither pip nor uv was found. Pass --list, and install what it prints.")


def _sionnas_requirements() -> list[str]:
    """The installed Sionna, held at its version, so that the installer chooses only versions that suit it."""
    found = [each for name in ("sionna", "sionna-no-rt") for each in metadata.distributions(name=name)]
    return [f"{each.name}=={each.version}" for each in found]


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the installer's exit status."""
    try:
        package = metadata.distribution("slplink")
    except metadata.PackageNotFoundError:
        sys.exit("slplink_install: install slplink first, with pip install --no-deps.")
    known = package.metadata.get_all("Provides-Extra") or []
    parser = argparse.ArgumentParser("python -m slplink_install", description=__doc__.splitlines()[0])
    parser.add_argument("extras", nargs="*", help=f"any of {', '.join(known)}")
    parser.add_argument("--list", action="store_true", help="print the requirements, and install nothing")
    flags = parser.parse_args(arguments)
    if strays := [extra for extra in flags.extras if extra not in known]:
        parser.error(f"unknown extra {strays[0]!r}. Known: {', '.join(known)}.")
    wanted = requirements(package.requires or [], flags.extras)
    if flags.list:
        print(*wanted, sep="\n")
        return 0
    if not (sionnas := _sionnas_requirements()):
        sys.exit("slplink_install: no Sionna is installed. Install one first, or install slplink without --no-deps.")
    return subprocess.call([*installer(), *wanted, *sionnas])


if __name__ == "__main__":
    sys.exit(main())
