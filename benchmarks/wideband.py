"""OFDM: CI-OFDM beside the published schemes, and how a frame's time and memory grow.

    python benchmarks/wideband.py [one_bit] [peak] [losses] [size]

Everything runs on one thread. Times are ratios within this run.
"""

import math
import multiprocessing
import resource
import sys
import time
import warnings

import numpy as np

import slplink

QUIET = {"workers": 1, "quiet": True}
MASSIVE = {"users": 16, "antennas": 128, "subcarriers": 600, "fft_size": 1024, "channel": "Taps(count=10)"}
SMALL = {"users": 8, "antennas": 32, "subcarriers": 72, "fft_size": 288, "channel": "Taps(count=6)"}


def expected(row):
    if row["ber_expected"] is None:
        return f"below {row['ber_expected_high']:.2e}"
    return f"{row['ber_expected']:.2e} ({row['ber_expected_low']:.2e} to {row['ber_expected_high']:.2e})"


def one_bit():
    """The settings of the authors of SQUID-OFDM."""
    schemes = ["ZF", "SQUID", "SQUID(frame_steps=100)", "CI-OFDM"]
    for front_end, modulation, snr_db in (("1bit", "16qam", 10), ("1bit", "qpsk", 5), ("envelope", "16qam", 10)):
        keys = {"front_end": front_end, "modulation": modulation, "snr_db": snr_db}
        rows = slplink.run(precoders=schemes, realizations=48, **keys, **MASSIVE, **QUIET).rows
        for row in rows:
            ratio = row["time_ms"] / rows[1]["time_ms"]
            print(f"{front_end} {modulation} {snr_db} dB, {row['label']}: {expected(row)}, {ratio:.2f} of SQUID's time")


def peak():
    """A peak 3 dB above the mean, and FITRA at the PAPR that its weight gives."""
    keys = {"modulation": "16qam", "realizations": 400, **SMALL, **QUIET}

    def show(schemes, front_end, snr_db):
        rows = slplink.run(precoders=schemes, front_end=front_end, snr_db=snr_db, **keys).rows
        for row in rows:
            print(
                f"{row['label']} behind {row['front_end']}: {expected(row)}, power {row['power_db']:.1f} dB, PAPR "
                f"{row['waveform_papr_db']:.2f} dB, ACLR {row['aclr_db']:.1f} dB, {row['failures']} failed slots, "
                f"{row['time_ms'] * row['subcarriers']:.1f} ms for a symbol"
            )
        return rows

    show(["ZF"], "ideal", 13)
    show(["ZF", "MMSE", "ClipFilter", "CI-OFDM", "CI-OFDM(aclr_db=45)"], "peak(backoff_db=3)", 16)
    for scheme in ("FITRA", "FITRA(weight=0.001, steps=100)", "FITRA(weight=0.0003, steps=100)"):
        (row,) = show([scheme], "ideal", 13)
        papr_db, floor = round(row["waveform_papr_db"], 2), min(round(row["aclr_db"]), 100)
        show([f"CI-OFDM(aclr_db={floor})"], f"peak(backoff_db={papr_db})", 13 + papr_db)


def losses():
    """Without a limit, at full load."""
    keys = SMALL | {"antennas": 8, "modulation": "16qam", "snr_db": 30, "realizations": 100}
    rows = slplink.run(precoders=["MMSE", "VP", "CI-MMSE", "CI-OFDM"], **keys, **QUIET).rows
    for row in rows:
        print(f"{row['label']}: {expected(row)}, {row['time_ms'] / rows[2]['time_ms']:.2f} of CI-MMSE's time")


def _one_size(scheme, front_end, subcarriers, fft_size, answers):
    """The least seconds for a frame's whole path, and the peak memory of the process in GB."""
    qam = slplink.QAM(16)
    transmitter = slplink.Transmitter(qam, slplink.make_precoder(scheme))
    channel = slplink.TapsChannel(users=16, antennas=128)
    link = slplink.Link(
        transmitter, channel, slplink.Receiver(qam), 14, subcarriers=subcarriers, fft_size=fft_size, front_end=front_end
    )
    link.scaling, least = False, math.inf
    for number in range(3):
        start = time.perf_counter()
        for outcome in link.send(link.draw(range(number, number + 1), seed=1), [10], balance=True):
            slplink.Evaluator().update(outcome)
        del outcome
        least = min(least, time.perf_counter() - start)
    answers.put((least, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9))


def size():
    """14 OFDM symbols at 16 x 128. Each size has a fresh process, which loads Sionna too."""
    context = multiprocessing.get_context("spawn")
    front_ends = {"ZF": "Rapp(backoff_db=3)", "ActiveSet": "ideal", "SQUID": "1bit", "CI-OFDM": "1bit"}
    for scheme, front_end in front_ends.items():
        found = []
        for sizes in ((330, 400), (3300, 4096)):
            answers = context.Queue()
            process = context.Process(target=_one_size, args=(scheme, front_end, *sizes, answers))
            process.start()
            process.join()
            found.append(answers.get(timeout=1))
        seconds, memory = np.transpose(found)
        print(
            f"{scheme} behind {front_end}: 3,300 subcarriers take {seconds[1]:.1f} s, {seconds[1] / seconds[0]:.1f} "
            f"times as long as 330, and {memory[1]:.2f} GB"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", slplink.SlplinkWarning)
    for name in sys.argv[1:] or ("one_bit", "peak", "losses", "size"):
        {"one_bit": one_bit, "peak": peak, "losses": losses, "size": size}[name]()
