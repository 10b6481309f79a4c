"""The coded link."""

import numpy as np
import pytest
from helpers import SMALL, near

import slplink
from slplink import LDPC
from slplink.backend.sionna1 import phy, reseed


def test_the_coded_link_with_zf_matches_sionnas_awgn_link():
    keys = SMALL | {"users": 4, "antennas": 6, "sinr_db": 1.5}
    (row,) = slplink.run(precoders="ZF", block_length=64, code_rate=0.5, realizations=512, **keys).rows
    reseed(np.random.SeedSequence(9))
    encoder, no, mapping = phy().fec.ldpc.LDPC5GEncoder(64, 128), 10**-0.15, phy().mapping
    bits = mapping.BinarySource()([4000, 64])
    y = phy().channel.AWGN()(mapping.Mapper("qam", 2)(encoder(bits)), no)
    errors = (phy().fec.ldpc.LDPC5GDecoder(encoder)(mapping.Demapper("app", "qam", 2)(y, no)) != bits).numpy()
    assert 0.1 < row["bler"] < 0.9
    assert near(row, "bler", errors.any(axis=1).mean())
    assert near(row, "coded_ber", errors.mean())
    with pytest.raises(slplink.InputError, match="block_length"):
        LDPC(2, 0.5)
