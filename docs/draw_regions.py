"""Draw the constructive regions for the manual: python docs/draw_regions.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import slplink
from slplink.report.panels import region_polygons

REACH = 1.9
REGION, EDGE, BOUNDARY = "#cfe3f3", "#0072b2", "0.55"


def draw(axes, constellation, boundaries, title):
    for start, end in boundaries:
        axes.plot([start.real, end.real], [start.imag, end.imag], color=BOUNDARY, linewidth=0.7, linestyle="--")
    for corners in region_polygons(constellation):
        axes.fill(corners.real, corners.imag, facecolor=REGION, edgecolor=EDGE, linewidth=1.2)
    axes.plot(constellation.points.real, constellation.points.imag, "o", color="black", markersize=4)
    axes.set(xlim=(-REACH, REACH), ylim=(-REACH, REACH), aspect="equal", title=title, xlabel="In-phase")
    axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])


def main():
    figure = Figure(figsize=(7.6, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    rays = 2 * REACH * np.exp(2j * np.pi * np.arange(8) / 8)
    draw(left, slplink.PSK(8), [(0j, ray) for ray in rays], "8-PSK: each region is a sector")
    levels = slplink.QAM(16).levels
    thresholds = (levels[1:] + levels[:-1]) / 2
    lines = [(turn * (each - 1j * REACH), turn * (each + 1j * REACH)) for each in thresholds for turn in (1, 1j)]
    draw(right, slplink.QAM(16), lines, "16-QAM: a point, a ray or a quadrant")
    left.set_ylabel("Quadrature")
    handles = left.lines[-1], left.patches[0], left.lines[0]
    names = "Nominal point (apex)", "Constructive region", "Decision boundary"
    figure.legend(handles, names, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(Path(__file__).with_name("regions.png"), dpi=130, bbox_inches="tight")


if __name__ == "__main__":
    main()
