"""The import paths of earlier releases, which keep working."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec

MOVED_AFTER_0_1 = {
    "link.channels": ["channels.models"],
    "link.urban": ["channels.urban"],
    "simulation.faults": ["storage.faults"],
}
MOVED_AFTER_0_2 = {
    "constellations": ["modulation.constellations"],
    "context": ["core.context"],
    "evaluation.curves": ["core.curve"],
    "front_ends": ["hardware.base", "hardware.front_ends"],
    "link.coding": ["coding.ldpc"],
    "link.receiver": ["receivers.base"],
    "options": ["support.options"],
    "problem": ["core.problem"],
    "sensing": ["designs.sensing"],
    "solution": ["core.solution"],
    "precoders.balancing": ["precoders.under_budget"],
    "precoders.linear": ["precoders.linear.closed_form"],
    "precoders.projection": ["solvers.projection"],
    "precoders.active_set": ["precoders.constructive.active_set"],
    "precoders.admm": ["precoders.constructive.admm"],
    "precoders.ipm": ["precoders.constructive.ipm"],
    "precoders.iterative": ["precoders.constructive.iterative"],
    "precoders.pslp": ["precoders.constructive.pslp"],
    "precoders.robust": ["precoders.constructive.robust"],
    "precoders.max_margin": ["precoders.limited.max_margin"],
    "precoders.mixed_integer": ["precoders.limited.mixed_integer"],
    "precoders.quantized": ["precoders.limited.quantized"],
    "precoders.block_level": ["precoders.joint.block_level"],
    "precoders.isac": ["precoders.joint.isac"],
    "precoders.radar": ["precoders.joint.radar"],
    "precoders.ris": ["precoders.joint.ris"],
}
"""For each module that defined a public name, the modules that hold its content now."""


def install() -> None:
    """Make each old path a module that holds the names of its successors."""
    for old, successors in (MOVED_AFTER_0_1 | MOVED_AFTER_0_2).items():
        path = f"slplink.{old}"
        alias = sys.modules.setdefault(path, importlib.util.module_from_spec(ModuleSpec(path, None)))
        for new in successors:
            members = vars(importlib.import_module(f"slplink.{new}"))
            vars(alias).update({name: value for name, value in members.items() if not name.startswith("__")})
        package, _, name = path.rpartition(".")
        setattr(sys.modules[package], name, alias)
