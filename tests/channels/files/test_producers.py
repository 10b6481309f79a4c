"""Arrays as ray tracers and channel generators return them. Each gives the true BER, or a question."""

import re
import zipfile

import numpy as np
import pytest
import writers
from helpers import counts, gaussian, near, q_function, simulate, warnings_of

import slplink
from slplink import InputError

USERS, ANTENNAS = 4, 8
KEYS = {"users": None, "antennas": None, "snr_db": 12, "channel_normalize": "overall", "realizations": 2000}


def rays(paths=6, seed=0, users=USERS):
    """As from Sionna RT's ``cir``: unsorted rays, padded with zeros, and their delays in samples."""
    rng = np.random.default_rng(seed)
    gains = gaussian(rng, users, paths) * 10 ** rng.uniform(-1, 0, (users, paths))
    gains[0, paths - paths // 3 :] = 0
    directions = np.exp(1j * np.pi * np.arange(ANTENNAS)[:, None] * rng.uniform(-1, 1, (users, 1, paths)))
    a = 1e-5 * gains[:, None] * directions
    return a[:, None, None, :, :, None], rng.uniform(0, 6, (users, 1, 1, 1, paths, 1))


def response(a, delays, subcarriers=32):
    return (a * np.exp(-2j * np.pi * delays * np.arange(subcarriers) / 64)).sum(axis=-2, keepdims=True)


def taps(a, delays):
    return (a * np.sinc(np.arange(-6, 21) - delays)).sum(axis=-2, keepdims=True)


def true_ber(channels, snr_db=12):
    """ZF with QPSK and a budget in each slot, on ``[R, K, Nt]`` scaled to a mean gain of 1."""
    channels = channels / np.sqrt(np.mean(np.abs(channels) ** 2))
    symbols = np.random.default_rng(0).choice(slplink.PSK(4).points, (channels.shape[1], 4000))
    power = np.sum(np.abs(np.linalg.pinv(channels) @ symbols) ** 2, axis=1)
    return q_function(np.sqrt(10 ** (snr_db / 10) / power)).mean()


def run(channel, **keys):
    return simulate("ZF", channel=channel, **KEYS | keys)


def question(channel, **keys):
    with pytest.raises(InputError) as caught:
        run(channel, **keys)
    return str(caught.value)


def answers(message):
    """The orders of the axes that a question offers."""
    return re.findall(r"\b\w+(?:,\w+){2,}", message)


@pytest.mark.parametrize("sizes", [{}, {"users": USERS, "antennas": ANTENNAS}, {"antennas": ANTENNAS}])
@pytest.mark.parametrize(("form", "paths", "axis"), [("cir", 6, 5), ("cir", 2, 5), ("cir", 8, 5), ("taps", 6, 6)])
def test_sionna_rts_impulse_responses_get_a_question_whose_answer_gives_the_true_ber(form, paths, axis, sizes):
    a, delays = rays(paths)
    array = a if form == "cir" else taps(a, delays)
    message = question(array, **sizes)
    assert f"axis {axis}, of size {array.shape[axis - 1]}" in message
    (row,) = run(array, channel_axes=answers(message)[0], **sizes).rows
    assert row["ber_expected"] == pytest.approx(true_ber(array.sum(axis=axis - 1).reshape(1, USERS, -1)), rel=0.1)


def test_rays_with_time_steps_are_told_from_a_response_with_time_steps():
    rng = np.random.default_rng(0)
    a = np.exp(2j * np.pi * rng.random((USERS, 1, 1, ANTENNAS, 3, 1))) * [[1], [0.9], [0.8]]
    moving = a * np.exp(0.1j * rng.normal(size=(USERS, 1, 1, 1, 3, 1)) * np.arange(14))
    assert "axis 5, of size 3" in question(moving)
    in_frequency = np.concatenate([response(moving[..., [step]], rays(3)[1]) for step in range(14)], axis=-2)
    assert "seems" not in warnings_of(run(in_frequency, realizations=8))


@pytest.mark.parametrize("seed", range(12))
def test_sionna_rts_frequency_response_needs_no_names(seed):
    array = response(*rays(2 + seed % 4, seed))
    results = run(array, realizations=2000 if seed == 0 else 8)
    assert (results.rows[0]["users"], results.rows[0]["antennas"]) == (USERS, ANTENNAS)
    assert "impulse" not in warnings_of(results)
    if seed == 0:
        expected = true_ber(array[:, 0, 0, :, 0].transpose(2, 0, 1))
        assert results.rows[0]["ber_expected"] == pytest.approx(expected, rel=0.1)


def test_many_receivers_of_a_ray_tracer_are_offered_as_a_pool():
    array = response(*rays(users=100), subcarriers=4)
    message = question(array)
    assert "positions,realizations for users,users" in message
    pool = answers(message)[0].replace("users,users", "positions,realizations")
    assert "100 positions x 8 antennas" in warnings_of(run(array, channel_axes=pool, users=3, realizations=8))


@pytest.mark.parametrize("profile", [np.exp(-np.arange(16) / 2), 0.5 ** np.arange(5), np.sinc(np.arange(-6.4, 9)) ** 2])
@pytest.mark.parametrize(
    ("arrange", "keys", "axis"),
    [
        (lambda h: h[:, :, None, None, :, None], {}, 7),
        (lambda h: h[:, :, None, None, :, :, None], {}, 6),
        (lambda h: h, {"users": USERS, "antennas": ANTENNAS}, 4),
        (lambda h: h, {"channel_axes": "realizations,users,antennas,subcarriers"}, 4),
        (lambda h: h.transpose(0, 3, 1, 2), {}, 2),
        (lambda h: h[0], {"channel_axes": "users,antennas,realizations"}, 3),
    ],
)
def test_taps_are_no_realizations_in_any_layout(profile, arrange, keys, axis):
    h = gaussian(np.random.default_rng(0), 30, USERS, ANTENNAS, len(profile)) * np.sqrt(profile)
    array = arrange(h)
    message = question(array, **keys)
    assert f"axis {axis}, of size {len(profile)}" in message
    summed, separate = answers(message)
    expected = true_ber(h.sum(axis=-1)[: 1 if array.ndim == 3 else None], 6)
    assert run(array, channel_axes=summed, snr_db=6).rows[0]["ber_expected"] == pytest.approx(expected, rel=0.05)
    run(array, channel_axes=separate, realizations=8)


def test_channels_whose_power_varies_for_other_reasons_get_no_question():
    rng = np.random.default_rng(0)
    h = gaussian(rng, 200, USERS, ANTENNAS)
    route = h * 10 ** (-np.linspace(0, 40, 200) / 20)[:, None, None]
    shadowed = [h[:count] * 10 ** (rng.normal(0, 8, (count, USERS, 1)) / 20) for count in (20, 50, 200) * 10]
    guards = h.reshape(5, 40, USERS, ANTENNAS) * (np.arange(40) < 10)[:, None, None]
    for array in (route, guards, *shadowed):
        assert "impulse" not in warnings_of(run(array, realizations=1))
    from_the_mast = h * np.arange(1.0, 201)[:, None, None] ** -2
    assert "axis 1" in question(from_the_mast)
    assert "Axis 1" in warnings_of(run(from_the_mast, channel_axes="realizations,K,Nt", realizations=1))


def test_quadrigas_paths_get_a_question_even_if_they_are_equally_strong(cli):
    np.savez("quadriga.npz", coeff=gaussian(np.random.default_rng(0), USERS, ANTENNAS, 5, 20))
    message = question(None, channel_file="quadriga.npz", users=USERS, antennas=ANTENNAS)
    assert answers(message)[0] == "users,antennas,paths,realizations"


def test_unsorted_paths_are_found_in_squeezed_arrays(cli):
    rng, sizes = np.random.default_rng(0), {"users": USERS, "antennas": ANTENNAS}
    profile_db = np.array([-4, -1, -3, -5, -2, 0, -2, -4, -7, -7, -11, -5, -7, -9, -13, -14])
    clusters = gaussian(rng, 10, USERS, ANTENNAS, 16, 3) * 10 ** (profile_db[:, None] / 20)
    assert "axis 4, of size 16" in question(clusters, **sizes)
    assert "axis 3, of size 6" in question(rays()[0].squeeze(), **sizes)
    equal = gaussian(rng, 14, 5, ANTENNAS, USERS)
    writers.save_v7("matlab.mat", {"pathGains": equal})
    np.savez("sionna.npz", a=equal.T, tau=np.ones((USERS, 5)))
    assert "axis 2, of size 5" in question(None, channel_file="matlab.mat", **sizes)
    assert "tau holds as many delays" in question(None, channel_file="sionna.npz", **sizes)


def test_subcarriers_that_are_taken_for_antennas_get_a_warning():
    array = response(*rays(users=40))[:, :, 0, :, 0]  # as from DeepMIMO
    assert "most matrices of the channel array are singular" in warnings_of(run(array, realizations=8))


def test_true_sizes_do_not_turn_sionnas_batch_into_the_users():
    array = gaussian(np.random.default_rng(0), 8, 4, 2, 1, 16, 1, 12) * np.logspace(0, -1, 4).reshape(4, 1, 1, 1, 1, 1)
    results = run(array, users=8, antennas=16)
    assert counts(results) == counts(run(array))
    assert near(results.rows[0], "ber", true_ber(array.reshape(8, 8, 16, 12).transpose(0, 3, 1, 2).reshape(-1, 8, 16)))
    assert "only axis 1 has 8 entries" in question(array[:, :, :1], users=8, antennas=16)


@pytest.mark.parametrize("shape", [(300, 1, 8, 1), (300, 1, 8, 6), (300, 2, 32, 1), (300, 2, 32, 6)])
def test_deepmimos_shapes(shape):
    array = gaussian(np.random.default_rng(0), *shape)
    keys = {"users": 4, "realizations": 8}
    whole = run(array, channel_axes="positions,realizations,antennas,subcarriers", **keys)
    assert whole.rows[0]["antennas"] == shape[2]
    short = {"channel_axes": "positions,antennas,subcarriers", **keys}
    if shape[1] == 1:
        assert counts(run(array, **short)) == counts(whole)
    else:
        assert "positions,realizations,antennas,subcarriers" in question(array, **short)
    if shape[3] == 1:
        assert counts(run(array, antennas=shape[2], **short)) == counts(whole)
        assert "for DeepMIMO" in question(array)


@pytest.mark.parametrize("names", [("H_bs_ris", "h_direct", "h_ris_user"), ("G", "hd", "hr"), ("H", "h_d", "h_r")])
def test_the_links_of_a_surface_get_a_question(names, refusal):
    rng = np.random.default_rng(0)
    links = dict(zip(names, [gaussian(rng, 32, 4), gaussian(rng, 1, 4), gaussian(rng, 1, 32)], strict=True))
    writers.save_v7("ris.mat", links)
    words = ["ber_vs_sinr", "--channel-file", "ris.mat", "--antennas", 4]
    assert "--channel-variable" in refusal(*words)
    assert "axis 1 would give 32 users" in refusal(*words, "--channel-variable", names[0])


@pytest.mark.parametrize(
    ("array", "line"),
    [
        (np.ones((5000, 16), complex), "Axes: 5000 positions, 16 antennas (A GUESS"),
        (np.ones((5000, 1, 8, 1), complex), "5000 positions, 1 realizations, 8 antennas, 1 subcarriers (A GUESS"),
        (rays()[0], "6 paths, 1 symbols (A GUESS"),
        (response(*rays(users=100)), "Axes: 100 positions"),
    ],
)
def test_inspect_goes_on_with_a_guess_that_works(cli, array, line):
    np.save("a.npy", array)
    status, out, _ = cli("inspect", "a.npy")
    assert (status, line in out, "condition number" in out) == (0, True, True)


def test_a_file_of_torch_save_gets_its_remedy(refusal):
    with zipfile.ZipFile("H.pt", "w") as archive:
        archive.writestr("H/data.pkl", b"\x80\x02 not a pickle that could be loaded")
        archive.writestr("H/data/0", bytes(64))
    assert re.search(r"torch\.save.*np\.save", refusal("inspect", "H.pt"))
