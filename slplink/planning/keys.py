"""What to simulate. The command's flags and a scenario file's keys are both these fields."""

import itertools
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationInfo

from slplink.calls import literal
from slplink.channels.files.layout import parse_axes
from slplink.channels.files.variable import Variable
from slplink.channels.models import Channel, Size
from slplink.constellations import Constellation, make_constellation
from slplink.errors import InputError, fold, unknown
from slplink.front_ends import FrontEnd, Ideal
from slplink.link.chunks import FORMAT_VERSION
from slplink.options import Count, Positive, explain
from slplink.planning.arrays import as_variable, is_array
from slplink.planning.choices import Choice, choose, not_stored
from slplink.planning.user_files import UserFile
from slplink.planning.values import listed, number, numbers, sequence, split_calls
from slplink.precoders.base import Precoder

SYSTEM_KEYS = ("users", "antennas", "modulation", "block_length", "channel", "csi_error", "code_rate", "noise_variance")
"""The keys that change the random draws. Each may be a list, and they form a grid."""
LEVEL_KEYS = ("sinr_db", "snr_db", "ebno_db")
USER_KEYS = ("sinr_offset_db", "path_loss_db")
"""The keys that hold a value for each user."""
EXECUTION_KEYS = ("workers", "scheduler", "out", "resume", "force_resume", "overwrite", "quiet")
"""The keys that cannot change a result, and so are not stored with it."""
STORED_KEYS = ("own_parts", "format_version", "rules_of_0_1")
"""The keys that tell how a run came about."""
SHORTHANDS = ("blocks", "backoff_db")
"""The options that may stand among the keys, as if they were in the sweep table."""
_SPELLINGS = {"realisations": "realizations", "channelnormalise": "channel_normalize", "precoder": "precoders"}
_SPELLINGS |= {"ebn0db": "ebno_db"}

T = TypeVar("T")
Sweep = Annotated[list[T], BeforeValidator(numbers)]
Number = Annotated[T, BeforeValidator(number)]
Level = Annotated[float, Field(ge=-200, le=200)]
Offsets = Annotated[list[Annotated[float, Field(ge=-100, le=100)]], BeforeValidator(sequence)]
Losses = Annotated[list[Level], BeforeValidator(sequence)]


def _path(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{value!r} is not a path.")
    return (info.context or {}).get(info.field_name, Path()) / Path(value).expanduser()


def _channel_source(value: Any, info: ValidationInfo) -> Path | Variable | None:
    if value is None:
        return None
    if isinstance(value, dict) and value.get("python"):
        raise not_stored("the channel array")
    return as_variable(value) if is_array(value) else _path(value, info)


def _choices(base: type) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> list[Choice]:
        folder = (info.context or {}).get(info.field_name, Path())
        found = [choose(item, base, folder) for item in split_calls(value)]
        names = [choice.name for choice in found]
        if base is not Precoder:  # its label is its only column
            names = [choice.label for choice in found]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{twice[0]} is named twice; give each a label of its own.")
        if not found:
            raise InputError("give at least one.")
        return found

    return PlainValidator(validate)


def _modulations(value: Any) -> list[str | Constellation]:
    """Names of built-in constellations, and a user's own as the objects given."""
    found: dict[str, str | Constellation] = {}
    for item in map(_modulation, split_calls(value)):
        if found.setdefault(modulation_name(item), item) != item:
            raise InputError(f"two different constellations are named {modulation_name(item)!r}.")
    return list(found.values())


def _modulation(item: Any) -> str | Constellation:
    if isinstance(item, dict) and item.get("python"):
        raise not_stored(f"the constellation {item.get('name')!r}")
    if isinstance(item, complex | float) and not isinstance(item, int):
        raise InputError("to use points of your own, pass slplink.Constellation.from_points(points, labels).")
    if not isinstance(item, Constellation):
        return make_constellation(str(item)).name
    try:
        known = make_constellation(item.name)
    except InputError:
        return item
    return known.name if known == item and known.name == item.name else item


def modulation_name(item: str | Constellation) -> str:
    """The name in the results. A user's constellation never passes for a built-in one."""
    if isinstance(item, str):
        return item
    try:
        make_constellation(item.name)
    except InputError:
        return item.name
    return f"own {item.name}"


def _option_values(value: Any) -> list[Any]:
    """Numbers and ranges, or else words such as ``centralized, decentralized``."""
    items = [*listed(value)]
    words = [word for item in items for word in (re.findall(r"[^\s,]+", item) if isinstance(item, str) else [item])]
    if words and all(isinstance(word, bool) or re.fullmatch(r"[A-Za-z][\w-]*", str(word)) for word in words):
        return list(dict.fromkeys(literal(str(word)) for word in words))
    return numbers(items)


def _seconds(value: Any) -> float:
    match = re.fullmatch(r"(.*?)\s*(s|m|min|h)?", str(value).strip(), re.DOTALL)
    assert match
    return number(match[1]) * {"m": 60, "min": 60, "h": 3600}.get(match[2], 1)


def _normalization(value: Any) -> str:
    return fold(str(value)).removeprefix("per")


class Panel(BaseModel):
    """One pair of axes. ``x`` and ``y`` are columns of the results, or ``x`` is "iteration" for traces."""

    model_config = ConfigDict(extra="forbid", defer_build=True)
    kind: Literal["curves", "bars", "points"] = "curves"
    x: str | None = None
    y: str = "ber"
    where: dict[str, Any] = {}  # keeps the rows with one of these values in each of these columns
    title: str = ""
    y_limits: tuple[float, float] | None = None


def _field(default: Any, description: str) -> Any:
    return Field(default, description=description)


class Scenario(BaseModel):
    """A validated scenario. ``Scenario.parse`` builds one."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, validate_default=True, defer_build=True)

    name: str = "scenario"
    description: str = ""
    precoders: Annotated[list[Any], _choices(Precoder)] = _field(
        ["ZF", "PSLP-LA", "ActiveSet"], "the schemes, each a name, name(option=value) or file.py:Class"
    )
    users: Sweep[Size] | None = _field(None, "K, the single-antenna users (112, or the channel file's)")
    antennas: Sweep[Size] | None = _field(None, "Nt, the transmit antennas (128, or the channel file's)")
    modulation: Annotated[list[Any], BeforeValidator(_modulations), Field(min_length=1)] = _field(
        "qpsk", "bpsk, qpsk, 8psk to 64psk, 16qam, 64qam, 256qam, 16apsk or 32apsk"
    )
    sinr_db: Sweep[Level] | None = _field(None, "the SINR targets: a list or start:step:stop (0:2:12)")
    snr_db: Sweep[Level] | None = _field(None, "power budgets P/sigma^2: spent on the margin, or limiting sinr_db")
    ebno_db: Sweep[Level] | None = _field(None, "Eb/N0 per message bit, in place of sinr_db or of snr_db")
    ebno_of: Literal["target", "budget"] | None = _field(None, "which it sets (the target, unless a budget is needed)")
    sinr_offset_db: Offsets | None = _field(None, "for each user, what its target lies above sinr_db")
    path_loss_db: Losses | None = _field(None, "for each user, the loss of its channel")
    beams_deg: Sweep[Annotated[float, Field(ge=-90, le=90)]] | None = _field(
        None, "the directions that a radar wants lit; measures each scheme's beampattern"
    )
    beam_width_deg: Number[Annotated[float, Field(ge=1, le=180)]] | None = _field(None, "the width of those beams (10)")
    budget: Literal["slot", "block"] | None = _field(None, "spend P per slot or per block (slot; block for QAM)")
    front_end: Annotated[list[Any], _choices(FrontEnd)] = _field(
        "ideal", "the transmitter's limit under snr_db: ideal, peak, envelope, 8-phase, 1bit, Rapp or file.py:Class"
    )
    noise_variance: Sweep[Annotated[float, Field(ge=1e-60, le=1e60)]] = _field(1, "sigma^2")
    block_length: Sweep[Count] = _field(1, "the symbol slots that share a channel")
    code_rate: Sweep[Annotated[float, Field(gt=0, lt=1)]] | None = _field(None, "code each user's block with 5G LDPC")
    channel: Annotated[list[Any], _choices(Channel)] = _field(
        "Rayleigh", "Rayleigh, Kronecker, Rician, UMi, UMa, RIS or file.py:Class, with options as for precoders"
    )
    csi_error: Sweep[Annotated[float, Field(ge=0, lt=1)]] = _field(0, "the variance of the channel estimate's error")
    channel_file: Annotated[Any, PlainValidator(_channel_source)] = _field(
        None, "channels from a NumPy, MATLAB, Octave, HDF5, NetCDF or CSV file"
    )
    channel_variable: str | None = _field(None, "the array in that file: NAME, or REAL,IMAG")
    channel_axes: Annotated[tuple[str, ...], BeforeValidator(lambda text: parse_axes([*listed(text)]))] | None = _field(
        None, "its axes, such as antennas,users,realizations; or positions,antennas for a pool"
    )
    channel_normalize: Annotated[Literal["none", "overall", "user"], BeforeValidator(_normalization)] = _field(
        "none", "scale the mean gain of the file or model to 1: none, overall or user"
    )
    sweep: dict[str, Annotated[list[Any], BeforeValidator(_option_values)]] = _field(
        {}, "options of precoders, front ends or channels to sweep, such as rho=0.03,0.06 or PSLP-LA.blocks=8:8:64"
    )
    realizations: Number[Annotated[int, Field(ge=1, le=10**12)]] = _field(
        2000, "the channel realizations per row, at most"
    )
    target_errors: Number[Count] | None = _field(None, "stop a row at this many bit errors")
    target_width: Number[Positive] | None = _field(None, "stop a row when (ber_high - ber_low) / ber is this small")
    max_time: Annotated[Positive, BeforeValidator(_seconds)] | None = _field(None, "stop after 90 (seconds), 10m or 2h")
    seed: Number[Annotated[int, Field(ge=0)]] = _field(1, "the seed of all draws")
    samples: Number[Annotated[int, Field(ge=0, le=20_000)]] = _field(0, "the received points to keep per row")
    figures: Annotated[list[Panel], Field(max_length=12)] = []
    typeset: bool = _field(False, "set the text between dollar signs in labels and titles as formulas")
    published: dict[str, dict[str, dict[float, float]]] = {}  # column -> label -> SINR -> value to compare with
    own_parts: list[str] = []  # in a stored run: which of transmitter, receiver and evaluator were a user's
    format_version: Number[Annotated[int, Field(ge=1, le=FORMAT_VERSION)]] = FORMAT_VERSION  # it fixes the draws
    rules_of_0_1: bool = False  # in a stored run: whether release 0.1.0 began it, or the run that it repeats

    workers: Number[Annotated[int, Field(ge=1, le=1024)]] | None = _field(
        None, "the worker processes (all cores, if they pay)"
    )
    scheduler: str | None = _field(None, "the address of a Dask scheduler to run on")
    out: Annotated[Path, BeforeValidator(_path)] | None = _field(None, "the output folder (results/NAME)")
    resume: bool = _field(False, "continue or extend the run in that folder")
    force_resume: bool = _field(False, "resume although a scheme, channel or library may have changed")
    overwrite: bool = _field(False, "replace the run in that folder")
    quiet: bool = _field(False, "print only errors and warnings")
    _may_be_idle: set[str] = pydantic.PrivateAttr(default_factory=set)

    @classmethod
    def parse(cls, values: dict[str, Any], folders: dict[str, Path] | None = None) -> Self:
        """``folders`` says, for each key, where its relative paths start."""
        try:
            scenario = cls.model_validate(values, context=folders)
        except pydantic.ValidationError as error:
            raise explain(error, "key", lambda table: (Panel if table else cls).model_fields) from None
        scenario._settle_levels()
        scenario.resume |= scenario.force_resume
        if scenario.resume and scenario.overwrite:
            raise InputError("give resume or overwrite, not both.")
        if scenario.channel_file is None:
            if scenario.channel_variable or scenario.channel_axes:
                raise InputError("channel_variable and channel_axes need a channel_file.")
        elif "channel" in values:
            raise InputError("give channel or channel_file, not both.")
        return scenario

    def _settle_levels(self) -> None:
        """Check that the levels make one problem, and fill in the default target."""
        if self.ebno_db and not self.ebno_of:
            self.ebno_of = "budget" if (self.budget or self.limited) and not self.snr_db else "target"
        if self.ebno_of and not self.ebno_db:
            raise InputError("ebno_of needs ebno_db.")
        if self.ebno_db and self.sinr_db:
            raise InputError("give ebno_db or sinr_db, not both.")
        if self.ebno_of == "budget" and self.snr_db:
            raise InputError("with ebno_of = budget, give ebno_db or snr_db, not both.")
        if self.budget and not self.budget_key:
            raise InputError("budget needs snr_db: there is no power budget under an SINR target alone.")
        if self.limited and not self.budget_key:
            raise InputError("front_end needs a power budget: give snr_db instead of sinr_db, or beside it.")
        if not (self.sinr_db or self.snr_db or self.ebno_db):
            self.sinr_db = numbers("0:2:12")

    def allow_idle(self, keys: Iterable[str]) -> None:
        """Let these sweeps be dropped, not refused, if no precoder has their option."""
        self._may_be_idle = set(keys)

    def swept_options(self) -> dict[Choice, dict[str, list[Any]]]:
        """For each precoder, front end and channel, the swept options that it takes and does not set itself."""
        grids: dict[Choice, dict[str, list[Any]]] = {choice: {} for choice in self.choices}
        for key, values in list(self.sweep.items()):
            family, _, option = key.rpartition(".")
            named = [choice for choice in grids if fold(family) in ("", fold(choice.family))]
            schemes = [choice for choice in named if choice not in self.channel]
            if self.channel_file is not None or any(option in choice.parameters for choice in schemes):
                named = schemes  # a channel gets only what no scheme or front end takes
            known = [
                name for choice in named for name in choice.parameters if name not in SYSTEM_KEYS or choice in schemes
            ]
            if option not in known:
                if key in self._may_be_idle or (key == "blocks" and len(values) == 1):  # a setting, not a sweep
                    del self.sweep[key]
                elif key == "backoff_db":
                    raise InputError("backoff_db needs a front_end that has one, such as peak or Rapp.")
                elif named:
                    raise unknown("parameter to sweep", option, [*known, *SYSTEM_KEYS])
                else:
                    raise unknown("precoder to sweep", family, [choice.family for choice in self.precoders])
            having = [choice for choice in named if option in choice.parameters]
            for choice in having:
                if option not in choice.options:
                    grids[choice][option] = values
            overruled = having and all(choice not in self.precoders and option in choice.options for choice in having)
            if overruled and key not in self._may_be_idle:
                raise InputError(f"{having[0].name} sets {option} itself: to sweep it, name it {having[0].family}.")
        for precoder, front_end in itertools.product(self.precoders, self.front_end):
            if both := sorted(grids[precoder].keys() & grids[front_end].keys()):
                raise InputError(f"{precoder.name} and {front_end.name} both have {both[0]}: sweep it for one only.")
        return grids

    @property
    def choices(self) -> list[Choice]:
        return [*self.precoders, *self.channel, *self.front_end]

    @property
    def limited(self) -> bool:
        """Whether any front end is other than the ideal one."""
        return any(choice.cls is not Ideal for choice in self.front_end)

    @property
    def level_key(self) -> str:
        """The key of the rows' levels, which is the usual x axis."""
        return "ebno_db" if self.ebno_db else "sinr_db" if self.sinr_db else "snr_db"

    @property
    def budget_key(self) -> str | None:
        """The key that sets a power budget, if one does."""
        return "ebno_db" if self.ebno_of == "budget" else "snr_db" if self.snr_db else None

    @property
    def balances(self) -> bool:
        """Whether the levels are budgets, with no target."""
        return self.budget_key == self.level_key

    @property
    def caps(self) -> list[float | None]:
        """The budgets that limit the targets' power, as SNRs, or None alone."""
        return [*self.snr_db] if self.snr_db and not self.balances else [None]

    def record(self, folder: Path | None) -> dict[str, Any]:
        """The scenario as plain data that ``parse`` reads, with paths relative to a folder."""

        def relative(path: Path) -> str:
            try:
                return Path(os.path.relpath(path.resolve(), (folder or Path()).resolve())).as_posix()
            except ValueError:  # on another drive
                return path.resolve().as_posix()

        def entry(choice: Choice) -> Any:
            if isinstance(choice.source, UserFile):
                return {"name": choice.name, "file": relative(choice.source.path)}
            return {"name": choice.name, "python": True} if choice.from_python else choice.name

        special = {
            "precoders",
            "front_end",
            "modulation",
            "channel",
            "channel_file",
            "figures",
            "typeset",
            *STORED_KEYS,
        }
        data = self.model_dump(mode="json", exclude={*EXECUTION_KEYS, *special}, exclude_none=True)
        data["modulation"] = [
            item if isinstance(item, str) else {"name": modulation_name(item), "python": True}
            for item in self.modulation
        ]
        data["precoders"] = [entry(choice) for choice in self.precoders]
        if self.limited:
            data["front_end"] = [entry(choice) for choice in self.front_end]
        if self.own_parts:
            data["own_parts"] = self.own_parts
        if self.typeset:
            data["typeset"] = True
        if self.rules_of_0_1:
            data["rules_of_0_1"] = True
        data["figures"] = [panel.model_dump(mode="json", exclude_none=True) for panel in self.figures]
        if isinstance(self.channel_file, Path):
            return data | {"channel_file": relative(self.channel_file)}
        if self.channel_file is not None:
            return data | {"channel_file": {"python": True}}
        return data | {"channel": [entry(choice) for choice in self.channel]}


def tidy(values: dict[str, Any]) -> dict[str, Any]:
    """Keys in their one spelling and place: system keys at the top, ``SHORTHANDS`` in the sweep table."""
    names = {fold(name): name for name in (*Scenario.model_fields, *SHORTHANDS)} | _SPELLINGS
    values = {key: value for key, value in values.items() if value is not None}
    if is_array(values.get("channel")):  # it is read as a file's array is
        if "channel_file" in values:
            raise InputError("give channel or channel_file, not both.")
        values["channel_file"] = values.pop("channel")
    sweep = values.pop(next((key for key in values if fold(key) == "sweep"), ""), {})
    if not isinstance(sweep, dict):
        raise InputError("sweep must be a table of name = values.")
    top: dict[str, Any] = {}
    options: dict[str, Any] = {}
    for swept, table in ((False, values), (True, sweep)):
        for key, value in table.items():
            name = names.get(fold(key), key)
            if name in top or name in options:
                raise InputError(f"{name} is set twice.")
            if swept and isinstance(value, dict):  # TOML reads PSLP-LA.rho as a table
                options |= {f"{key}.{option}": each for option, each in value.items()}
            elif name in SHORTHANDS or (swept and name not in (*SYSTEM_KEYS, *LEVEL_KEYS, "front_end")):
                options[name if name in SHORTHANDS else key] = value
            else:
                top[name] = value
    return top | ({"sweep": options} if options else {})
