"""Trying a front end from a file in another process, before a plan calls it in this one."""

import contextlib
import pickle
from concurrent.futures import BrokenExecutor

from slplink.errors import InputError
from slplink.planning.choices import Choice
from slplink.planning.scenario import Scenario
from slplink.planning.sizes import PAPER_ANTENNAS
from slplink.planning.user_files import UserFile


def rehearse_front_ends(scenario: Scenario) -> None:
    """Refuse a front end that crashes its process. The plan reports any other fault later."""
    choices = [choice for choice in scenario.front_end if isinstance(choice.source, UserFile)]
    if not choices:
        return
    from loky import ProcessPoolExecutor

    antennas = (scenario.antennas or [PAPER_ANTENNAS])[0]
    process = ProcessPoolExecutor(1)
    try:
        for choice in choices:
            try:
                process.submit(_try_out, pickle.dumps(choice), antennas).result()
            except BrokenExecutor:
                raise InputError(f"the front end {choice.name} crashed the process in which it was tried.") from None
    finally:
        process.shutdown(kill_workers=True)


def _try_out(packed: bytes, antennas: int) -> None:
    with contextlib.suppress(Exception):
        choice: Choice = pickle.loads(packed)
        with choice.context():
            choice.build().try_out(antennas)
