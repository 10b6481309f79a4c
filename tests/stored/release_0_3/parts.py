import slplink


class Matched(slplink.Precoder):
    def solve(self, slot):
        return slot.channel.conj().T @ slot.symbols


class Picky(slplink.ZF):
    def solve(self, slot):
        if abs(slot.channel).max() > 2:
            raise ValueError("too strong")
        return super().solve(slot)
