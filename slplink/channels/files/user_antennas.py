"""Which rows of a file's channels are the antennas of one user."""

from slplink.channels.files.layout import SIONNA, Axes, Layout, size_of
from slplink.channels.files.variable import Variable
from slplink.errors import InputError


def axes_by_sizes(
    variable: Variable, users: int | None, antennas: int | None, user_antennas: int, from_python: bool
) -> Axes | None:
    """Return the axes of an array that ends in ``[K, Nr, Nt]``, or None if it does not clearly do so."""
    shape = variable.shape
    if user_antennas == 1 or not 3 <= len(shape) < len(SIONNA) - 1 or shape[-2] != user_antennas:
        return None
    if antennas not in (None, shape[-1]) or not (from_python or (users and antennas)):
        return None
    has_users = users == shape[-3] or (users is None and len(shape) > 3)
    return ("realizations",) * (len(shape) - 3) + ("users", "receive_antennas", "antennas") if has_users else None


def antennas_of_a_user(variable: Variable, layout: Layout, given: int | None) -> int:
    """Return Nr. Without an axis of their own, a user's antennas are neighbouring rows."""
    shape, axes = variable.shape, layout.axes
    if "receive_antennas" in axes:
        if given not in (None, size := size_of("receive_antennas", shape, axes)):
            raise InputError(f"receive_antennas = {given}, but that axis of {variable} has the size {size}.")
        return size
    if given in (None, 1):
        return 1
    assert given
    places = [axis for axis, name in enumerate(layout.convention or axes) if name == "users"]
    is_last = len(places) < 2 or (places == [places[0], places[0] + 1] and shape[places[1]] == given)
    if size_of("users", shape, axes) % given or not is_last:
        raise InputError(
            f"{variable} is read as {','.join(axes)}, which does not give each user {given} antennas. Name their axis "
            "receive_antennas in --channel-axes."
        )
    return given
