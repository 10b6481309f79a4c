"""The smallest scheme. Try it with: slplink check examples/matched_filter.py:MatchedFilter"""

import slplink


class MatchedFilter(slplink.Precoder):
    def solve(self, slot):
        return slot.channel.conj().T @ (slot.amplitude * slot.symbols) / slot.antennas
