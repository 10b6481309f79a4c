"""What to simulate. The command's flags and a scenario file's keys are both these fields."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator

from slplink.arrays.base import Array
from slplink.arrays.built_in import ARRAYS, COMBINER_NAMES
from slplink.arrays.combiners import Combiner
from slplink.channels.built_in import CHANNELS
from slplink.channels.files.layout import parse_axes
from slplink.channels.models import Channel, Size
from slplink.designs.built_in import DesignKeys
from slplink.hardware.base import FrontEnd
from slplink.planning import key_types
from slplink.planning.key_types import Level, Losses, Offsets
from slplink.planning.panel import Panel
from slplink.precoders.base import Precoder
from slplink.support.number_syntax import Number, Sweep, listed, split_calls
from slplink.support.options import Count, Positive

SYSTEM_KEYS = ("users", "antennas", "modulation", "block_length", "channel", "csi_error", "code_rate", "noise_variance")
"""The keys that change the random draws. Each may be a list, and they form a grid."""
ESTIMATION_KEYS = ("receiver_gain", "pilots", "doppler")
WIDEBAND_KEYS = ("subcarriers", "fft_size", "cyclic_prefix", "subcarrier_spacing_khz", "channel_bandwidth_mhz")
DESIGNER_KEYS = ("array", "combiner")
OPTIONAL_SYSTEM_KEYS = (
    *("load", "receive_antennas", "streams", "power_groups"),
    *(*DESIGNER_KEYS, *ESTIMATION_KEYS, *WIDEBAND_KEYS),
)
"""The keys that extend the grid of ``SYSTEM_KEYS``.

Each is a column only in a run that sets it, so a user's option may have the same name.
"""
LEVEL_KEYS = ("sinr_db", "snr_db", "ebno_db")
USER_KEYS = ("sinr_offset_db", "path_loss_db")
"""The keys that hold a value for each user."""
EXECUTION_KEYS = ("workers", "scheduler", "out", "resume", "force_resume", "overwrite", "quiet")
"""The keys that cannot change a result, and so are not stored with it."""


def _field(default: Any, description: str) -> Any:
    return Field(default, description=description)


class Keys(DesignKeys):
    """The keys, with their types, their defaults and their help texts."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, validate_default=True, defer_build=True)

    name: str = "scenario"
    description: str = ""
    precoders: Annotated[list[Any], key_types.choices(Precoder)] = _field(
        ["ZF", "PSLP-LA", "ActiveSet"], "the schemes to compare; each is a name, name(option=value) or file.py:Class"
    )
    baselines: Annotated[list[str], BeforeValidator(split_calls)] | None = _field(
        None, "built-in schemes that run beside the precoders. The run then says where each precoder beats them"
    )
    users: Sweep[Size] | None = _field(None, "the number K of users (112, or the channel file's)")
    antennas: Sweep[Size] | None = _field(None, "the number Nt of transmit antennas (128, or the channel file's)")
    load: Sweep[Annotated[float, Field(gt=0, le=1024)]] | None = _field(
        None, "the users for each antenna, such as 0.875; it replaces users"
    )
    modulation: Annotated[list[Any], BeforeValidator(key_types.modulations), Field(min_length=1)] = _field(
        "qpsk", "the constellation: bpsk, qpsk, 8psk to 64psk, 16qam, 64qam, 256qam, 16apsk or 32apsk"
    )
    user_modulation: Annotated[Any, PlainValidator(key_types.user_modulation)] = _field(
        None, "one constellation for each user, such as qpsk qpsk 16qam; it replaces modulation"
    )
    receive_antennas: Sweep[Size] | None = _field(None, "the number Nr of antennas of each user (1)")
    streams: Sweep[Size] | None = _field(None, "the number of streams of each user (1; with combiner none, Nr)")
    combiner: Annotated[list[Any], key_types.choices(Combiner)] | None = _field(
        None,
        f"how each user combines its antennas: {', '.join(COMBINER_NAMES)} or file.py:Class (coordinated; with a "
        "stream for each antenna, dominant)",
    )
    array: Annotated[list[Any], key_types.choices(Array)] | None = _field(
        None, f"the transmit array, which is designed for each block: {', '.join(ARRAYS)} or file.py:Class (fixed)"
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
        None, "whether the slots of a block share the budget, or each slot has its own (block)"
    )
    power_groups: Annotated[list[list[Size]], BeforeValidator(key_types.power_groups)] | None = _field(
        None, "a number of equal groups of antennas, or the size of each group; each gets an equal share of the budget"
    )
    front_end: Annotated[list[Any], key_types.choices(FrontEnd)] = _field(
        "ideal",
        "the transmitter's hardware, which needs snr_db: ideal, peak, envelope, 8-phase, 1bit, Rapp, Saleh or "
        "file.py:Class",
    )
    noise_variance: Sweep[Annotated[float, Field(ge=1e-60, le=1e60)]] = _field(
        1, "the noise variance sigma^2 of each user (1)"
    )
    block_length: Sweep[Count] = _field(
        1,
        "the number of slots, or of OFDM symbols, that share one channel (1; on a flat link, 16 for QAM under "
        "a budget, and 64 for a code or a rate)",
    )
    subcarriers: Sweep[Count] | None = _field(None, "the number F of used subcarriers; with this key, the link is OFDM")
    used_subcarriers: Annotated[list[str], BeforeValidator(key_types.subcarrier_ranges)] | None = _field(
        None, "the signed indices of the used subcarriers, such as -26:-1 1:26; it replaces subcarriers"
    )
    fft_size: Sweep[Count] | None = _field(
        None, "the number of samples in an OFDM symbol (the smallest power of two that is at least 4 F)"
    )
    cyclic_prefix: Sweep[Annotated[int, Field(ge=0)]] | None = _field(
        None, "the length of the cyclic prefix in samples (the shortest that covers the channel)"
    )
    subcarrier_spacing_khz: Sweep[Annotated[float, Field(ge=1e-3, le=1e6)]] | None = _field(
        None, "the spacing of the subcarriers, for channels whose delays are given in seconds (30)"
    )
    channel_bandwidth_mhz: Sweep[Positive] | None = _field(
        None, "the channel bandwidth with its guard bands. The ACLR is then that of 3GPP TS 38.104"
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
        None, "the LDPC decoder: layered, which is our own, or sionna, which is much slower (layered)"
    )
    receiver_gain: Annotated[list[Literal["known", "pilots", "blind"]], key_types.Words] | None = _field(
        None, "how receivers get their gain: known, or estimated by pilots or blind (known)"
    )
    pilots: Sweep[Count] | None = _field(
        None, "the number of slots in each block that carry pilots, with receiver_gain = pilots (4)"
    )
    doppler: Sweep[Annotated[float, Field(ge=0, le=0.5)]] | None = _field(
        None, "the normalised Doppler frequency f_D T, with which the channel changes within a block or an OFDM frame"
    )
    metrics: Annotated[list[Literal["rate", "capacity", "gaussian_rate"]], key_types.Words] | None = _field(
        None, "further measures: rate (of the receivers' LLRs), capacity, and gaussian_rate (of a linear scheme)"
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
        {},
        "options of precoders, front ends, channels or arrays to sweep, such as rho=0.03,0.06 or PSLP-LA.blocks=8:8:64",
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
