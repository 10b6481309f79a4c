"""A user's object with some of its options changed, and all else as it was given."""

import copy
from typing import Any

from slplink.errors import InputError
from slplink.planning.digests import same

_ABSENT = object()


def varied(given: Any, parameters: list[str], changes: dict[str, Any]) -> Any:
    """Return a copy of an object with new values for some of its constructor's parameters.

    Setting the attributes would leave stale whatever the constructor derives from them, and calling the
    constructor would lose whatever came later, such as trained weights. So the constructor is only asked
    which attributes follow from the change, and those are replaced.
    """
    result = copy.copy(given)
    changes = {name: value for name, value in changes.items() if not same(getattr(given, name, _ABSENT), value)}
    for name in changes.keys() - set(parameters):  # unknown to the constructor, so nothing derives from it
        setattr(result, name, changes.pop(name))
    if changes:
        # Not by setattr: a property or a frozen class would stand in the way of what the constructor has stored.
        vars(result).update(_attributes_that_follow(given, parameters, changes))
    return result


def _attributes_that_follow(given: Any, parameters: list[str], changes: dict[str, Any]) -> dict[str, Any]:
    """Build the object with and without the changes, and return the new values of the attributes that differ."""

    def refusal(cause: str) -> InputError:
        return InputError(
            f"{', '.join(changes)} cannot be varied on this object: {cause}. Give one object for each value."
        )

    state = vars(given)
    arguments = {name: state[name] for name in parameters if name in state}
    unknown = [name for name in parameters if name not in state]
    try:
        before = vars(type(given)(**arguments))
    except TypeError:
        raise refusal(f"it does not keep its arguments ({', '.join(unknown)}) as attributes of those names") from None
    after = vars(type(given)(**arguments | changes))
    following = {}
    for name in before | after:
        follows = not same(before.get(name), after.get(name))
        as_built = same(before.get(name), state.get(name))
        if follows and not as_built:
            raise refusal(
                f"its attribute {name!r} differs from what the constructor sets, and may depend on the varied option"
            )
        if not as_built and set(unknown) - changes.keys():
            raise refusal(f"its attribute {name!r} may come from an argument that it does not keep ({unknown[0]})")
        if follows:
            following[name] = after.get(name)
    return following
