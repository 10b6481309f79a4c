"""What to simulate. The command's flags and a scenario file's keys are both these fields."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from slplink.channels.built_in import CHANNELS
from slplink.channels.files.layout import parse_axes
from slplink.channels.models import Channel, Size
from slplink.designs.built_in import DesignKeys
from slplink.errors import InputError, fold
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import Ideal
from slplink.link.pilot_slots import USUAL_PILOTS
from slplink.planning import key_types
from slplink.planning.channel_arrays import is_array
from slplink.planning.choices import Choice
from slplink.planning.key_types import Level, Losses, Offsets, modulation_name
from slplink.planning.places import place_of
from slplink.planning.user_files import UserFile
from slplink.precoders.base import Precoder
from slplink.support.number_syntax import Number, Sweep, listed, numbers
from slplink.support.options import Count, Positive, explain

SYSTEM_KEYS = ("users", "antennas", "modulation", "block_length", "channel", "csi_error", "code_rate", "noise_variance")
"""The keys that change the random draws. Each may be a list, and they form a grid."""
ESTIMATION_KEYS = ("receiver_gain", "pilots", "doppler")
WIDEBAND_KEYS = ("subcarriers", "fft_size", "cyclic_prefix", "subcarrier_spacing_khz")
OPTIONAL_SYSTEM_KEYS = (*ESTIMATION_KEYS, *WIDEBAND_KEYS)
"""The keys that extend the grid of ``SYSTEM_KEYS``.

Each is a column only in a run that sets it, so a user's option may have the same name.
"""
LEVEL_KEYS = ("sinr_db", "snr_db", "ebno_db")
USER_KEYS = ("sinr_offset_db", "path_loss_db")
"""The keys that hold a value for each user."""
EXECUTION_KEYS = ("workers", "scheduler", "out", "resume", "force_resume", "overwrite", "quiet")
"""The keys that cannot change a result, and so are not stored with it."""
SHORTHANDS = ("blocks", "backoff_db")
"""The options that may stand among the keys, as if they were in the sweep table."""
_SPELLINGS = {"realisations": "realizations", "channelnormalise": "channel_normalize", "precoder": "precoders"}
_SPELLINGS |= {"ebn0db": "ebno_db"}


class Panel(BaseModel):
    """One pair of axes. ``x`` and ``y`` are columns of the results, or ``x`` is "iteration" for traces."""

    model_config = ConfigDict(extra="forbid", defer_build=True)
    kind: Literal["curves", "bars", "points"] = "curves"
    x: str | None = None
    y: str = "ber"
    where: dict[str, Any] = {}  # keeps the rows with one of these values in each of these columns
    title: str = ""
    y_limits: tuple[float, float] | None = None
    best_over: list[str] | None = None  # keeps, at each point, the best of the rows that differ in these columns
    relative_to: str | None = None  # a scheme whose y is subtracted from that of every other scheme
    x_title: str | None = None
    y_title: str | None = None
    x_log: bool | None = None  # by default, the column decides
    y_log: bool | None = None


def parse_panel(keys: dict[str, Any]) -> dict[str, Any]:
    """Check the keys of a panel, and return those that are given and not None."""
    try:
        panel = Panel.model_validate({key: value for key, value in keys.items() if value is not None})
    except pydantic.ValidationError as error:
        raise explain(error, "argument", lambda _: Panel.model_fields) from None
    return panel.model_dump(exclude_unset=True)


def _field(default: Any, description: str) -> Any:
    return Field(default, description=description)


class Scenario(DesignKeys):
    """A validated scenario. ``Scenario.parse`` builds one."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, validate_default=True, defer_build=True)

    name: str = "scenario"
    description: str = ""
    precoders: Annotated[list[Any], key_types.choices(Precoder)] = _field(
        ["ZF", "PSLP-LA", "ActiveSet"], "the schemes to compare; each is a name, name(option=value) or file.py:Class"
    )
    users: Sweep[Size] | None = _field(None, "the number K of single-antenna users (112, or the channel file's)")
    antennas: Sweep[Size] | None = _field(None, "the number Nt of transmit antennas (128, or the channel file's)")
    modulation: Annotated[list[Any], BeforeValidator(key_types.modulations), Field(min_length=1)] = _field(
        "qpsk", "the constellation: bpsk, qpsk, 8psk to 64psk, 16qam, 64qam, 256qam, 16apsk or 32apsk"
    )
    sinr_db: Sweep[Level] | None = _field(None, "the SINR targets in dB, as a list or as start:step:stop (0:2:12)")
    snr_db: Sweep[Level] | None = _field(
        None,
        "the power budgets P/sigma^2 in dB. Without sinr_db, a scheme spends its whole budget. With sinr_db, the "
        "budget is an upper limit",
    )
    ebno_db: Sweep[Level] | None = _field(
        None, "Eb/N0 in dB for each message bit; it replaces either sinr_db or snr_db"
    )
    ebno_of: Literal["target", "budget"] | None = _field(
        None, "whether ebno_db sets the target or the budget (target, unless the run needs a budget)"
    )
    sinr_offset_db: Offsets | None = _field(None, "one value for each user, which is added to that user's SINR target")
    path_loss_db: Losses | None = _field(None, "one value for each user: the loss of that user's channel in dB")
    budget: Literal["slot", "block"] | None = _field(
        None,
        "whether the budget holds for each slot or for each block (slot; with QAM, or if the receivers estimate "
        "their gain, the default is block)",
    )
    front_end: Annotated[list[Any], key_types.choices(FrontEnd)] = _field(
        "ideal",
        "the transmitter's hardware, which needs snr_db: ideal, peak, envelope, 8-phase, 1bit, Rapp, Saleh or "
        "file.py:Class",
    )
    noise_variance: Sweep[Annotated[float, Field(ge=1e-60, le=1e60)]] = _field(
        1, "the noise variance sigma^2 of each user (1)"
    )
    block_length: Sweep[Count] = _field(1, "the number of slots, or of OFDM symbols, that share one channel (1)")
    subcarriers: Sweep[Count] | None = _field(None, "the number F of used subcarriers; with this key, the link is OFDM")
    fft_size: Sweep[Count] | None = _field(
        None, "the number of samples in an OFDM symbol (the next power of two above F)"
    )
    cyclic_prefix: Sweep[Annotated[int, Field(ge=0)]] | None = _field(
        None, "the length of the cyclic prefix in samples (the shortest that covers the channel)"
    )
    subcarrier_spacing_khz: Sweep[Annotated[float, Field(ge=1e-3, le=1e6)]] | None = _field(
        None, "the spacing of the subcarriers, for channels whose delays are given in seconds (30)"
    )
    code_rate: Sweep[Annotated[float, Field(gt=0, lt=1)]] | None = _field(
        None, "the code rate; with this key, each user's block is coded with 5G LDPC"
    )
    channel: Annotated[list[Any], key_types.choices(Channel)] = _field(
        "Rayleigh", f"the channel model: {', '.join(CHANNELS)} or file.py:Class. Options are written as for precoders"
    )
    csi_error: Sweep[Annotated[float, Field(ge=0, lt=1)]] = _field(
        0, "the variance of the channel estimate's error, as a share of the mean gain (0)"
    )
    decoder: Annotated[Literal["sionna", "layered"], key_types.Word] | None = _field(
        None, "the LDPC decoder: sionna, or layered, which is our own and much faster (sionna)"
    )
    receiver_gain: Annotated[list[Literal["known", "pilots", "blind"]], key_types.Words] | None = _field(
        None, "how receivers get their gain: known, or estimated by pilots or blind (known)"
    )
    pilots: Sweep[Count] | None = _field(
        None, "the number of slots in each block that carry pilots, with receiver_gain = pilots (4)"
    )
    doppler: Sweep[Annotated[float, Field(ge=0, le=0.5)]] | None = _field(
        None, "the normalised Doppler frequency f_D T, with which the channel changes from slot to slot of a block"
    )
    metrics: Annotated[list[Literal["rate"]], key_types.Words] | None = _field(
        None, "further measures. The only one is rate, the achievable rate of the receivers' LLRs"
    )
    channel_file: Annotated[Any, PlainValidator(key_types.channel_source)] = _field(
        None, "read the channels from a NumPy, MATLAB, Octave, HDF5, NetCDF or CSV file"
    )
    channel_variable: str | None = _field(None, "the array in the channel file: NAME, or REAL,IMAG for two arrays")
    channel_axes: Annotated[tuple[str, ...], BeforeValidator(lambda text: parse_axes([*listed(text)]))] | None = _field(
        None,
        "the axes of the channel array, such as antennas,users,realizations. For a pool of positions, from which "
        "users are drawn, give positions,antennas",
    )
    channel_delays: Annotated[Any, PlainValidator(key_types.path_delays)] = _field(
        None, "the delays of the file's paths, for OFDM: the NAME of an array, or each delay in seconds"
    )
    channel_normalize: Annotated[Literal["none", "overall", "user"], BeforeValidator(key_types.as_normalization)] = (
        _field("none", "scale the channel's mean gain to 1: none, overall, or user for each user separately (none)")
    )
    sweep: dict[str, Annotated[list[Any], BeforeValidator(key_types.option_values)]] = _field(
        {}, "options of precoders, front ends or channels to sweep, such as rho=0.03,0.06 or PSLP-LA.blocks=8:8:64"
    )
    realizations: Number[Annotated[int, Field(ge=1, le=10**12)]] = _field(
        2000, "the largest number of channel realizations for each row of the results (2000)"
    )
    sampling: Annotated[Literal["plain", "importance"], key_types.Word] | None = _field(
        None, "plain, or importance, which draws the causes of rare errors more often and weights every result (plain)"
    )
    target_errors: Number[Count] | None = _field(None, "stop a row at this many bit errors")
    target_width: Number[Positive] | None = _field(None, "stop a row when (ber_high - ber_low) / ber is this small")
    max_time: key_types.Seconds | None = _field(None, "stop the run after this time, such as 90s, 10m or 2h")
    seed: Number[Annotated[int, Field(ge=0)]] = _field(1, "the seed of all random draws (1)")
    samples: Number[Annotated[int, Field(ge=0, le=20_000)]] = _field(
        0, "the number of received points to keep for each row, for a scatter plot (0)"
    )
    figures: Annotated[list[Panel], Field(max_length=12)] = Field([])
    labels: dict[str, str] | None = None  # from a precoder's name to what figures and tables call it
    typeset: bool = _field(False, "typeset the text between dollar signs in labels and titles as formulas")
    published: dict[str, dict[str, dict[float, float]]] = Field({})  # column -> label -> SINR -> value to compare with
    own_parts: list[str] = Field([])  # in a stored run: which of transmitter, receiver and evaluator were a user's

    workers: Number[Annotated[int, Field(ge=1, le=1024)]] | None = _field(
        None, "the number of worker processes (one for each core, if the run is long enough to gain from them)"
    )
    scheduler: str | None = _field(None, "the address of a Dask scheduler to run on")
    out: Annotated[Path, BeforeValidator(key_types.as_path)] | None = _field(None, "the output folder (results/NAME)")
    resume: bool = _field(False, "continue or extend the run in the output folder")
    force_resume: bool = _field(False, "resume although a scheme, channel or library may have changed")
    overwrite: bool = _field(False, "replace the run in the output folder")
    quiet: bool = _field(False, "print only errors and warnings")
    _optional_sweeps: set[str] = pydantic.PrivateAttr(default_factory=set)
    _replaced_precoders: dict[str, Callable[[], Choice]] = pydantic.PrivateAttr(default_factory=dict)
    _source: Path | None = None

    @classmethod
    def parse(cls, values: dict[str, Any], folders: dict[str, Path] | None = None, source: Path | None = None) -> Self:
        """``folders`` says, for each key, where its relative paths start. ``source`` is the scenario's file."""
        try:
            scenario = cls.model_validate(values, context=folders)
        except pydantic.ValidationError as error:
            raise explain(error, "key", lambda table: (Panel if table else cls).model_fields) from None
        scenario._source = source
        scenario._settle_levels()
        scenario._settle_optional_keys()
        scenario.resume |= scenario.force_resume
        if scenario.resume and scenario.overwrite:
            raise InputError("give resume or overwrite, not both.")
        scenario._settle_wideband_keys()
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

    def _settle_optional_keys(self) -> None:
        """Drop the keys that equal their defaults, so that they do not prevent a run from resuming."""
        if self.pilots and "pilots" not in (self.receiver_gain or []):
            raise InputError("pilots needs receiver_gain = pilots.")
        if "pilots" in (self.receiver_gain or []):
            self.pilots = self.pilots or [USUAL_PILOTS]
        self.receiver_gain = None if self.receiver_gain in ([], ["known"]) else self.receiver_gain
        self.doppler = None if self.doppler == [0] else self.doppler
        self.metrics = self.metrics or None
        self.decoder = None if self.decoder == "sionna" else self.decoder
        if self.decoder and not self.code_rate:
            raise InputError("decoder needs code_rate.")
        self.sampling = None if self.sampling == "plain" else self.sampling

    def _settle_wideband_keys(self) -> None:
        for key in (*WIDEBAND_KEYS, "channel_delays"):
            if getattr(self, key) and not self.subcarriers:
                raise InputError(f"{key} needs subcarriers.")
        if self.channel_delays and self.channel_file is None:
            raise InputError("channel_delays needs a channel_file.")
        if self.subcarriers and self.budget == "slot":
            raise InputError("subcarriers does not work with budget = slot, since a whole frame shares its budget.")

    @property
    def optional_system_keys(self) -> list[str]:
        """The keys of ``OPTIONAL_SYSTEM_KEYS`` that are set."""
        return [key for key in OPTIONAL_SYSTEM_KEYS if getattr(self, key)]

    @property
    def optional_sweeps(self) -> set[str]:
        """The sweeps that are dropped, and not refused, if no part has their option or a later one replaces them."""
        return self._optional_sweeps

    @property
    def replaced_precoders(self) -> dict[str, Callable[[], Choice]]:
        """The precoders of the scenario's file that a flag has replaced, by name. Each is read only if it is called."""
        return self._replaced_precoders

    @property
    def source(self) -> Path | None:
        """The file from which the scenario was read."""
        return self._source

    @property
    def names_files(self) -> bool:
        """Whether any part is a class in a user's file."""
        return any(isinstance(choice.source, UserFile) for choice in self.choices)

    @property
    def holds_objects(self) -> bool:
        """Whether anything was given as a Python object, which no record can hold."""
        own_modulation = not all(isinstance(item, str) for item in self.modulation)
        own_array = not isinstance(self.channel_file, Path | None)
        return bool(self.own_parts) or own_modulation or own_array or any(each.from_python for each in self.choices)

    @property
    def choices(self) -> list[Choice]:
        return [*self.precoders, *self.channel, *self.front_end]

    @property
    def limited(self) -> bool:
        """Whether any front end is other than the ideal one."""
        return any(isinstance(choice.source, UserFile) or choice.cls is not Ideal for choice in self.front_end)

    @property
    def level_key(self) -> str:
        """The key of the rows' levels, which is the usual x axis."""
        return next((key for key in ("ebno_db", "sinr_db") if getattr(self, key)), "snr_db")

    @property
    def levels(self) -> list[float]:
        return getattr(self, self.level_key)

    @property
    def budget_key(self) -> str | None:
        """The key that sets a power budget, if one does."""
        if self.ebno_of == "budget":
            return "ebno_db"
        return "snr_db" if self.snr_db else None

    @property
    def balances(self) -> bool:
        """Whether the levels are budgets, with no target."""
        return self.budget_key == self.level_key

    @property
    def caps(self) -> list[float | None]:
        """The budgets that limit the targets' power, as SNRs, or ``[None]`` if there is no limit."""
        return [*self.snr_db] if self.snr_db and not self.balances else [None]

    def record(self, folder: Path | None) -> dict[str, Any]:
        """Return the scenario as plain data that ``parse`` reads, with paths relative to a folder."""
        folder = folder or Path()
        objects = ("precoders", "front_end", "modulation", "channel", "channel_file")
        unused = [key for key in ("own_parts", "typeset") if not getattr(self, key)]
        left_out = {*EXECUTION_KEYS, *objects, *unused}
        data = self.model_dump(mode="json", exclude=left_out, exclude_none=True)
        data["modulation"] = [
            item if isinstance(item, str) else {"name": modulation_name(item), "python": True}
            for item in self.modulation
        ]
        data["precoders"] = [choice.entry(folder) for choice in self.precoders]
        if self.limited:
            data["front_end"] = [choice.entry(folder) for choice in self.front_end]
        if isinstance(self.channel_file, Path):
            return data | {"channel_file": place_of(self.channel_file, folder)}
        if self.channel_file is not None:
            return data | {"channel_file": {"python": True}}
        return data | {"channel": [choice.entry(folder) for choice in self.channel]}


def tidy(values: dict[str, Any]) -> dict[str, Any]:
    """Return the keys in their standard spelling and place.

    System keys go to the top level, and ``SHORTHANDS`` go into the sweep table.
    """
    names = {fold(name): name for name in (*Scenario.model_fields, *SHORTHANDS)} | _SPELLINGS
    values = {key: value for key, value in values.items() if value is not None}
    if is_array(values.get("channel")):  # it is read as a file's array is
        if "channel_file" in values:
            raise InputError("give channel or channel_file, not both.")
        values["channel_file"] = values.pop("channel")
    sweep_key = next((key for key in values if fold(key) == "sweep"), "sweep")
    sweep = values.pop(sweep_key, {})
    if not isinstance(sweep, dict):
        raise InputError("sweep must be a table of name = values.")
    top: dict[str, Any] = {}
    options: dict[str, Any] = {}
    for in_sweep, table in ((False, values), (True, sweep)):
        for key, value in table.items():
            name = names.get(fold(key), key)
            if name in top or name in options:
                raise InputError(f"{name} is set twice.")
            if in_sweep and isinstance(value, dict):  # TOML reads PSLP-LA.rho as a table
                dotted = {f"{key}.{option}": each for option, each in value.items()}
                if twice := sorted(dotted.keys() & options.keys()):
                    raise InputError(f"{twice[0]} is set twice.")
                options |= dotted
            elif name in SHORTHANDS:
                options[name] = value
            elif in_sweep and name not in (*SYSTEM_KEYS, *LEVEL_KEYS, "front_end"):
                options[key] = value
            else:
                top[name] = value
    if options:
        top["sweep"] = options
    return top
