"""The keys of a scenario as people write them, brought into their standard spelling and place."""

from typing import Any

from slplink.errors import InputError, fold
from slplink.planning.channel_arrays import is_array
from slplink.planning.keys import LEVEL_KEYS, SYSTEM_KEYS, Keys

SHORTHANDS = ("blocks", "backoff_db")
"""The options that may stand among the keys, as if they were in the sweep table."""
_SPELLINGS = {"realisations": "realizations", "channelnormalise": "channel_normalize", "precoder": "precoders"}
_SPELLINGS |= {"ebn0db": "ebno_db"}


def tidy(values: dict[str, Any]) -> dict[str, Any]:
    """Return the keys in their standard spelling and place.

    System keys go to the top level, and ``SHORTHANDS`` go into the sweep table.
    """
    names = {fold(name): name for name in (*Keys.model_fields, *SHORTHANDS)} | _SPELLINGS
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
