"""The command line: ``slplink ...`` or ``python -m slplink.scenario ...``."""

import argparse
import contextlib
import difflib
import faulthandler
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

from slplink import backend
from slplink.designs.built_in import DesignKeys
from slplink.errors import InputError, SlplinkError, SlplinkWarning, unknown
from slplink.planning.keys import LEVEL_KEYS, OPTIONAL_SYSTEM_KEYS, SYSTEM_KEYS, USER_KEYS
from slplink.planning.scenario import Scenario
from slplink.planning.user_files import read_afresh
from slplink.scenario import commands, files
from slplink.scenario.api import execute
from slplink.support.paths import expanded
from slplink.support.terminal import tell

LISTS = (
    *SYSTEM_KEYS,
    *OPTIONAL_SYSTEM_KEYS,
    *LEVEL_KEYS,
    *USER_KEYS,
    "metrics",
    "user_modulation",
    "beams_deg",
    "precoders",
    "front_end",
    "sweep",
    "channel_axes",
    "channel_delays",
    "used_subcarriers",
)
USAGE = """slplink SCENARIO [options]     run a built-in scenario, all of them ("all"), a .toml file or a run.json
       slplink --list                 list the scenarios, precoders, channels and other parts
       slplink init [FILE]            write a starter scenario file
       slplink check FILE.py:CLASS    check that a precoder, an array or a combiner keeps its contract
       slplink inspect FILE           show what a channel file holds, and how a run would read it
       slplink compare RUN [A B]      print the SNR for a target BER or rate, or the gain between two schemes
       slplink export RUN [RUN ...]   write figures, tables and a .mat for a paper
       slplink replay SLOT.npz        run a precoder again on the slot where it failed"""
DESCRIPTION = """Each flag replaces the scenario's key of the same name. The value in brackets applies if neither the
scenario nor a flag sets the key. Example: slplink ber_vs_snr --users 4 --antennas 6 --precoders ZF ActiveSet"""


class Parser(argparse.ArgumentParser):
    """Refuses in one line, and suggests the nearest flag."""

    def error(self, message: str) -> NoReturn:
        if match := re.match(r"unrecognized arguments: (--[^\s=]+)", message):
            raise unknown("flag", match[1], re.findall(r"^  (--[\w-]+)", self.format_help(), re.MULTILINE))
        raise InputError(f"{message}. See slplink --help.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return the exit status.

    That is 0 on success, 2 for bad input, 130 after Ctrl-C, and otherwise 1.
    """
    given = list(sys.argv[1:] if arguments is None else arguments)
    read_afresh()
    if arguments is None:
        backend.claim_process()
        warnings.filterwarnings("ignore", module="loky")  # it reports each worker that it renews, which does no harm
        faulthandler.enable()  # a crash in a user's compiled code then shows where it happened
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # treat a batch system's stop as Ctrl-C
        for stream in (sys.stdout, sys.stderr):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        with _warnings_as_lines():
            if given and given[0] in commands.COMMANDS:
                return commands.COMMANDS[given[0]](Parser(prog=f"slplink {given[0]}"), given[1:])
            _refuse_misspelt_command(given)
            return _run(given)
    except SlplinkError as error:
        tell(f"slplink: {_as_flag(str(error), given)}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        tell("slplink: out of memory.")
        return 1
    except KeyboardInterrupt:
        tell("slplink: interrupted.")
        return 130
    except BrokenPipeError:  # the reader, such as head, has closed the pipe
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


@contextlib.contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Show each of slplink's warnings as one line, without the place in the code where it arose."""
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, SlplinkWarning):
            tell(f"Warning: {message}")
        else:
            usual(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def _refuse_misspelt_command(given: list[str]) -> None:
    """A scenario is followed only by flags. So a second plain word shows that the first was meant as a command."""
    has_two_plain_words = len(given) > 1 and not any(word.startswith("-") for word in given[:2])
    if has_two_plain_words and difflib.get_close_matches(given[0], commands.COMMANDS):
        raise unknown("command", given[0], commands.COMMANDS)


def _parser() -> Parser:
    parser = Parser(
        prog="slplink", usage=USAGE, description=DESCRIPTION, allow_abbrev=False, argument_default=argparse.SUPPRESS
    )
    parser.add_argument("scenario", nargs="?", default=None, help=argparse.SUPPRESS)
    parser.add_argument("--list", action="store_true", default=False, help=argparse.SUPPRESS)
    for name, field in sorted(Scenario.model_fields.items(), key=lambda item: item[0] in DesignKeys.model_fields):
        if not field.description:
            continue
        flag = f"--{name.replace('_', '-')}"
        if field.annotation is bool:
            parser.add_argument(flag, help=field.description, action="store_true")
        elif name in LISTS:
            parser.add_argument(flag, help=field.description, metavar="X", nargs="+", action="extend")
        else:
            parser.add_argument(flag, help=field.description, metavar="X")
    parser.add_argument(
        "--blocks",
        nargs="+",
        metavar="X",
        help="the number of blocks into which PSLP and the other ADMM schemes split x (64)",
    )
    parser.add_argument(
        "--backoff-db", nargs="+", metavar="X", help="the back-off in dB of the front ends peak, Rapp and Saleh (0)"
    )
    return parser


def _respelled(word: str) -> str:
    """--sinr_db is --sinr-db. A leading space keeps argparse from reading the range -4:2:12 as a flag."""
    if re.match(r"-[\d.]", word):
        return f" {word}"
    if not (flag := re.match(r"--\w[\w-]*", word)):
        return word
    usual = flag[0].replace("_", "-").replace("lisa", "liza").replace("ebn0", "ebno")
    return usual + word[flag.end() :]


def _all_scenarios(flags: dict[str, Any]) -> list[Scenario]:
    """Load the built-in scenarios, each with its own output folder.

    If ``sinr_db`` is given, those with a front end are left out, since it cannot run under an SINR target alone.
    """
    root = expanded(flags.get("out", "results"))
    return [
        files.load(name, flags | {"out": root / name})
        for name, path in files.built_in().items()
        if "sinr_db" not in flags or "front_end" not in files.read(path)
    ]


def _run(given: list[str]) -> int:
    flags = vars(_parser().parse_args([_respelled(word) for word in given]))
    flags = {name: value.removeprefix(" ") if isinstance(value, str) else value for name, value in flags.items()}
    source = flags.pop("scenario")
    if flags.pop("list"):
        return commands.list_names()
    if source is None:
        raise InputError("name a scenario before the options, as in: slplink ber_vs_sinr. See slplink --list.")
    if "sweep" in flags:
        if strays := [item for item in flags["sweep"] if "=" not in item]:
            raise InputError(f"--sweep {strays[0].strip()}: write NAME=VALUES, as in rho=0.03,0.06.")
        names = [item.partition("=")[0] for item in flags["sweep"]]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"--sweep {twice[0]} is given twice: put all its values in one list.")
        flags["sweep"] = dict(item.split("=", 1) for item in flags["sweep"])
    scenarios = _all_scenarios(flags) if source == "all" else [files.load(source, flags)]
    failed = False
    for scenario in scenarios:
        scenario.out = scenario.out or Path("results") / re.sub(r"[^\w-]", "_", scenario.name)
        failed |= bool(execute(scenario, on_command_line=True).faults)
    return int(failed)


def _as_flag(message: str, given: list[str]) -> str:
    """Rewrite a message about a key so that it names the flag, if the key came from a flag."""
    match = re.match(r"(?:[^:]*: (?=blocks =))?(\w+)(?: = '? ?([^:']*)'?)?:", message)
    flag = f"--{match[1].replace('_', '-')}" if match else ""
    if not match or not any(word.split("=")[0] == flag for word in given):
        return message
    value = f" {match[2]}" if match[2] else ""
    return f"{flag}{value}:{message[match.end() :]}"
