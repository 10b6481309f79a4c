"""``name(option=value)`` as people type it. Nothing is evaluated."""

import ast
import re
from typing import Any

from slplink.errors import InputError

_WORDS = {"true": True, "True": True, "false": False, "False": False, "None": None}  # "none" is a scaling
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2018\u2019\u201c\u201d\u00a0", "--''\"\" ")


def plain(text: str) -> str:
    """Text without a word processor's minus signs, quotes and spaces."""
    return text.translate(_TYPOGRAPHY).strip()


def parse_call(text: str) -> tuple[str, dict[str, Any]]:
    """A name and its options, which must be literals or bare words.

    >>> parse_call("PSLP-LA(rho=0.1, stop=iterate-gap, trace=true)")
    ('PSLP-LA', {'rho': 0.1, 'stop': 'iterate-gap', 'trace': True})
    """
    match = re.fullmatch(r"(.+\.py:\w+|[^()]+?)\s*(\(.*\))?", text.strip(), re.DOTALL)
    refusal = InputError(f"{text!r} is not of the form name or name(option=value, ...).")
    if not match:
        raise refusal
    for source in (f"f{match[2] or '()'}", plain(f"f{match[2]}")):
        try:
            call = ast.parse(source, mode="eval").body
            break
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            continue
    else:
        raise refusal
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.args:
        raise refusal
    options = {
        keyword.arg or "": literal(ast.get_source_segment(source, keyword.value) or "") for keyword in call.keywords
    }
    if "" in options or len(options) < len(call.keywords):
        raise refusal
    return match[1], options


def literal(text: str) -> Any:
    if re.fullmatch(r"[A-Za-z][\w-]*", text):
        return _WORDS.get(text, text)
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        raise InputError(f"{text} is not a literal; options are never evaluated.") from None
