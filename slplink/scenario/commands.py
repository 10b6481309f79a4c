"""The commands that do not simulate."""

import inspect
import os
import warnings
from argparse import ArgumentParser, BooleanOptionalAction
from dataclasses import replace
from pathlib import Path

from slplink.arrays.base import Array
from slplink.arrays.built_in import ARRAYS, COMBINER_NAMES
from slplink.arrays.combiners import Combiner
from slplink.channels.built_in import CHANNELS
from slplink.channels.files.channel_set import ChannelFile
from slplink.channels.files.layout import AXES, ORDERS, parse_axes
from slplink.channels.models import Channel
from slplink.errors import InputError, SlplinkWarning, fold
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import USUAL_NAMES, front_end_class
from slplink.planning.choices import Choice, choose
from slplink.planning.user_files import UserFile
from slplink.precoders.base import Precoder
from slplink.precoders.built_in import SCHEMES
from slplink.precoders.registry import precoder_names
from slplink.report import console, formulas
from slplink.report.export import export
from slplink.report.latex import latex_table
from slplink.report.plots import Plot
from slplink.report.read_off_tables import as_cells
from slplink.report.relative import DIFFERENCE
from slplink.report.results import Results
from slplink.report.selection import where_from_words
from slplink.scenario import files
from slplink.scenario.file_report import inspection
from slplink.scenario.replay import replay
from slplink.storage.folder import COMPARISON, EXPORT_FOLDER, OVERLAY_FOLDER, export_files
from slplink.storage.records import make_folder, write
from slplink.support.number_syntax import number
from slplink.support.paths import expanded
from slplink.support.terminal import quoted, show, tell
from slplink.testing import check_design, check_precoder

OVERWRITE_HELP = "also replace files that were edited, or that were written for something else"


def list_names() -> int:
    def summary(cls: type | None) -> str:
        return (inspect.getdoc(cls) or "").splitlines()[0] if cls else "Registered by an installed package."

    sections = {
        "Scenarios": {name: files.read(path)["description"] for name, path in files.built_in().items()},
        "Precoders": {name: summary(SCHEMES.get(name)) for name in precoder_names()},
        "Channels": {name: summary(cls) for name, cls in CHANNELS.items()},
        "Front ends": {name: summary(front_end_class(name)[0]) for name in USUAL_NAMES},
        "Arrays": {name: summary(cls) for name, cls in ARRAYS.items()},
        "Combiners": {name: summary(cls) for name, cls in COMBINER_NAMES.items()},
    }
    for title, entries in sections.items():
        print(f"{title}:", *(f"  {name:<18} {text}" for name, text in entries.items()), sep="\n", end="\n\n")
    return 0


def init(parser: ArgumentParser, words: list[str]) -> int:
    parser.description = "Write a commented scenario file to start from."
    parser.add_argument("file", nargs="?", type=expanded, default=Path("scenario.toml"))
    path = parser.parse_args(words).file
    if path.exists():
        raise InputError(f"{path} exists already: give another name.")
    make_folder(path.parent)
    write(path, Path(__file__).with_name("starter.toml").read_bytes())
    show(f"Wrote {path}. Edit it, then run: slplink {quoted(path)}")
    return 0


def check(parser: ArgumentParser, words: list[str]) -> int:
    parser.description = (
        "Check that precoders, arrays or combiners keep their contract. The exit status is 1 if one breaks it."
    )
    parser.add_argument("precoders", nargs="+", help="name, name(option=value) or file.py:Class")
    parser.add_argument("--users", type=int, default=6, help="the number of users (6)")
    parser.add_argument("--antennas", type=int, default=8, help="the number of antennas (8)")
    parser.add_argument("--modulation", default="qpsk", help="the constellation (qpsk)")
    parser.add_argument("--block-length", type=int, help="the slots of a block (4, or 16 for solve_block)")
    parser.add_argument(
        "--front-end", help="the front end, such as 1bit or file.py:Class (ideal, or 1bit if the scheme needs one)"
    )
    parser.add_argument(
        "--channel", help="the channel, for a scheme that needs its context, such as RIS or file.py:Class (Rayleigh)"
    )
    parser.add_argument(
        "--subcarriers", type=int, default=12, help="the subcarriers of the frames for solve_frame (12)"
    )
    parser.add_argument("--fft-size", type=int, help="the FFT size of those frames (four times the subcarriers)")
    flags = parser.parse_args(words)
    size = {"users": flags.users, "antennas": flags.antennas}
    channel = flags.channel and choose(flags.channel, Channel, Path()).build(**size)
    front_end = flags.front_end and choose(flags.front_end, FrontEnd, Path()).build()
    setting = (flags.users, flags.antennas, flags.modulation, flags.block_length, front_end, channel)
    passed = True
    for choice in [*map(_part_to_check, flags.precoders)]:
        with choice.context():
            if choice.base is Precoder:
                report = check_precoder(choice.build(), *setting, flags.subcarriers, flags.fft_size)
            else:
                report = check_design(choice.build(), flags.users, flags.antennas, channel or None)
        show(report)
        passed &= report.passed
    return int(not passed)


def _part_to_check(text: str) -> Choice:
    """Return a precoder, an array or a combiner. A name that means several of those is a precoder's."""
    name = fold(text.partition("(")[0])
    for base, names in ((Array, ARRAYS), (Combiner, COMBINER_NAMES)):
        if name in {*map(fold, names)} - {*map(fold, SCHEMES)}:
            return choose(text, base, Path())
    choice = choose(text, Precoder, Path())
    parents = getattr(choice.source.load(), "__mro__", ()) if isinstance(choice.source, UserFile) else ()
    return next((replace(choice, base=base) for base in (Array, Combiner) if base in parents), choice)


def export_runs(parser: ArgumentParser, words: list[str]) -> int:
    parser.description = "Write a finished run's figure, pgfplots source, table and .mat. Several runs are overlaid."
    parser.add_argument("runs", nargs="+", type=expanded, help="the runs' folders")
    parser.add_argument("--out", type=expanded, help="where to write (the first run's folder, under paper/)")
    parser.add_argument("--names", nargs="+", help="what the legend calls the runs (their folders' names)")
    parser.add_argument("--x", help="the column for the x axis")
    parser.add_argument("--y", help="the column for the y axis")
    parser.add_argument(
        "--where",
        nargs="+",
        action="extend",
        metavar="COLUMN=VALUES",
        help="keep only these rows, as in label=ZF,MMSE, or sinr_db=0:6 for all values from 0 to 6",
    )
    parser.add_argument("--relative-to", metavar="SCHEME", help="draw each scheme's difference from this scheme")
    for axis in "xy":
        parser.add_argument(f"--{axis}-title", metavar="TEXT", help=f"the title of the {axis} axis")
        parser.add_argument(f"--{axis}-log", action=BooleanOptionalAction, help=f"a logarithmic {axis} axis")
    parser.add_argument("--columns", nargs="+", metavar="COLUMN", help="the measures in the LaTeX table")
    parser.add_argument(
        "--typeset", action=BooleanOptionalAction, help="typeset the text between dollar signs as formulas"
    )
    parser.add_argument("--overwrite", action="store_true", help=OVERWRITE_HELP)
    flags = parser.parse_args(words)
    runs = [Results.load(path) for path in flags.runs]
    folders = [(path if path.is_dir() else path.parent) for path in flags.runs]
    common = os.path.commonpath([folder.resolve().parent for folder in folders])
    names = flags.names or [folder.resolve().relative_to(common).as_posix() for folder in folders]
    if not len(set(names)) == len(names) == len(runs):
        raise InputError(f"{len(runs)} runs need {len(runs)} different names, not {', '.join(names)}.")
    results = runs[0] if len(runs) == 1 else Results.overlay(dict(zip(names, runs, strict=True)))
    folder = flags.out or folders[0] / (EXPORT_FOLDER if len(runs) == 1 else OVERLAY_FOLDER)
    where = where_from_words(flags.where or [])
    panel = {key: getattr(flags, key) for key in ("relative_to", "x_title", "y_title", "x_log", "y_log")}
    plots = results.plots(flags.x, flags.y, typeset=flags.typeset, where=where, **panel)
    columns = flags.columns and ",".join(flags.columns).split(",")
    for path in export(results.select(where), plots, folder, columns, flags.overwrite):
        show(path)
    missing = _left_out(dict(zip(names, runs, strict=True)), plots) if len(runs) > 1 else []
    for complaint in formulas.complaints(plots) + missing:
        tell(f"Warning: {complaint}")
    return 0


def _left_out(runs: dict[str, Results], plots: list[Plot]) -> list[str]:
    """Return a sentence for each run of an overlay that lacks what a panel shows."""
    columns = dict.fromkeys(plot.column for plot in plots if plot.kind != "points" and plot.column != DIFFERENCE)
    sentences = []
    for name, run in runs.items():
        rows = [*run.rows, *run.table("traces"), *run.table("curves")]
        lacking = [column for column in columns if all(row.get(column) is None for row in rows)]
        sentences += [f"{name} has no {column}, and is left out of that panel." for column in lacking]
    return sentences


def compare(parser: ArgumentParser, words: list[str]) -> int:
    parser.description = (
        "Compare the schemes of a finished run. With a target (--at), print the SNR or SINR at which each scheme "
        "reaches it. With a target and two schemes, print the gain of the first in dB. With two schemes and no "
        "target, print their difference at each point."
    )
    parser.add_argument("run", type=expanded, help="the run's folder")
    parser.add_argument("schemes", nargs="*", help="the names or labels of two schemes, or nothing for all schemes")
    parser.add_argument("--y", default="ber", help="the column, such as bler, rate or goodput (ber)")
    parser.add_argument("--at", help="the target, such as 1e-3")
    parser.add_argument("--x", help="power_db or ebno_db, to read off in place of the SNR or SINR that was swept")
    parser.add_argument(
        "--best", nargs="+", metavar="COLUMN", help="first keep the best row over this key, such as modulation"
    )
    parser.add_argument("--latex", "--out", type=expanded, metavar="FILE", help="also write the table for LaTeX")
    parser.add_argument("--overwrite", action="store_true", help=OVERWRITE_HELP)
    flags = parser.parse_intermixed_args(words)
    if len(flags.schemes) not in (0, 2):
        raise InputError(
            "compare takes one run, and then two of its schemes or none. To overlay several runs, use slplink export."
        )
    if not (flags.schemes or flags.at):
        raise InputError("name two schemes to compare, or give a target with --at, or do both.")
    results, at = Results.load(flags.run), flags.at and number(flags.at)
    if flags.best:
        results = results.best(flags.y, ",".join(flags.best).split(","))
    with warnings.catch_warnings(record=True, action="always", category=SlplinkWarning) as caught:
        if flags.schemes:
            table = results.compare(flags.schemes[0], flags.schemes[1], flags.y, at, x=flags.x)
        else:
            table = results.required(flags.y, at, x=flags.x)
    show(table.attrs["title"])
    show(console.cells_as_text(as_cells(table.to_dict("records"))))
    for warning in caught:
        tell(f"Warning: {warning.message}")
    if flags.latex:
        text = latex_table(table, results.scenario.get("typeset", False))
        export_files(flags.latex.parent, results.folder, COMPARISON).write({flags.latex.name: text}, flags.overwrite)
    return 0


def inspect_file(parser: ArgumentParser, words: list[str]) -> int:
    parser.description = "Show what a channel file holds, and how a run would read it."
    parser.add_argument("file", type=expanded)
    parser.add_argument("--channel-variable", "--variable", metavar="NAME", help="the array, or REAL,IMAG")
    parser.add_argument(
        "--channel-axes", "--axes", nargs="+", metavar="AXIS", help=f"from {', '.join((*AXES, *ORDERS))}"
    )
    parser.add_argument("--users", type=int)
    parser.add_argument("--antennas", type=int)
    flags = parser.parse_args(words)
    axes = flags.channel_axes and parse_axes(flags.channel_axes)
    file = ChannelFile(flags.file, flags.channel_variable, axes, "none", flags.users, flags.antennas)
    for line in inspection(file):
        show(line)
    return 0


COMMANDS = {
    "init": init,
    "check": check,
    "inspect": inspect_file,
    "compare": compare,
    "export": export_runs,
    "replay": replay,
}
