"""Both example schemes beside the built-in ones, at equal power: python examples/compare.py [realizations]"""

import sys

from matched_filter import MatchedFilter
from peak_limited import PeakLimited

import slplink

results = slplink.run(
    precoders={
        "Matched filter": MatchedFilter,
        "ZF": "ZF",
        "Peak-limited SLP": PeakLimited(weight=2),
        "Optimal SLP": "ActiveSet",
    },
    users=12,
    antennas=16,
    snr_db="0:3:15",
    realizations=sys.argv[1] if len(sys.argv) > 1 else 1000,
)
print(results)
results.plot(column=True).savefig("comparison.pdf")
