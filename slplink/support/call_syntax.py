"""``name(option=value)`` as people type it. Nothing is evaluated."""

import ast
import re
from typing import Any

from slplink.errors import InputError

_WORDS = {"true": True, "True": True, "false": False, "False": False, "None": None}  # "none" is a scaling
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2018\u2019\u201c\u201d\u00a0", "--''\"\" ")
FORMULA = re.compile(r"(?<!\\)\$([^$]+)(?<!\\)\$")
_LABEL = re.compile(r"""\blabel\s*=\s*('[^']*'|"[^"]*")""")
_OUTSIDE_QUOTES = re.compile(r"""('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")|[^'"]+""")
"""Matches a string in straight quotes, as its first group, or else the text between two such strings."""
_SWALLOWED = str.maketrans({"\a": r"\a", "\b": r"\b", "\f": r"\f", "\n": r"\n", "\r": r"\r", "\t": r"\t", "\v": r"\v"})
_LONE_BACKSLASH = re.compile(r"""(?<!\\)\\(?![\\'"])""")


def with_backslashes(label: str) -> str:
    r"""Python and TOML read "$\rho$" as a carriage return and "ho". In a formula, that can only have been \rho."""
    return FORMULA.sub(lambda formula: formula[0].translate(_SWALLOWED), label)


def _quoted_for_python(label: re.Match[str]) -> str:
    """Return a label's source, with each lone backslash of its formulas doubled."""
    return FORMULA.sub(lambda formula: _LONE_BACKSLASH.sub(r"\\\\", formula[0]), with_backslashes(label[0]))


def plain(text: str) -> str:
    """Replace a word processor's minus signs, quotes and spaces by their ASCII forms, and strip the text."""
    return text.translate(_TYPOGRAPHY).strip()


def parse_call(text: str) -> tuple[str, dict[str, Any]]:
    """Parse a name and its options, which must be literals or bare words.

    >>> parse_call("PSLP-LA(rho=0.1, stop=iterate-gap, trace=true)")
    ('PSLP-LA', {'rho': 0.1, 'stop': 'iterate-gap', 'trace': True})
    """
    match = re.fullmatch(r"(.+\.py:\w+|[^()]+?)\s*(\(.*\))?", text.strip(), re.DOTALL)
    hint = " Put a label in quotes." if "label" in text and not _LABEL.search(text) else ""
    refusal = InputError(f"{text!r} is not of the form name or name(option=value, ...).{hint}")
    if not match:
        raise refusal
    arguments = _OUTSIDE_QUOTES.sub(lambda piece: piece[1] or piece[0].translate(_TYPOGRAPHY), match[2] or "()")
    source = "f" + _LABEL.sub(_quoted_for_python, arguments)
    try:
        call = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal from None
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
