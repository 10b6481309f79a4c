"""A converter whose levels do not match its bits. Editing this file would change its digest."""

import numpy as np

import slplink


class Four(slplink.DAC):
    levels = np.array([-0.9, -0.3, 0.3, 0.9])
