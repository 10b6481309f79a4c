"""slplink's public names and their documentation, for the site and for the tests."""

import inspect
import re

import slplink
import slplink.blocks
import slplink.mpi

TOPICS = {
    "Running a scenario": ("scenario", "report", "storage"),
    "Problems and solutions": ("core", "solvers", "designs"),
    "Writing a precoder": (
        "precoders.base",
        "precoders.convex",
        "precoders.transmitted",
        "precoders.registry",
        "testing",
    ),
    "Built-in precoders": ("precoders",),
    "Constellations": ("modulation",),
    "Front ends": ("hardware",),
    "Channels": ("channels",),
    "Arrays and combiners": ("arrays",),
    "Link and evaluator": ("link", "coding", "receivers", "evaluation"),
    "Blocks for Sionna": ("blocks",),
    "MPI": ("mpi",),
    "Errors and warnings": ("errors",),
}
"""Each page of the reference, and the modules whose names it holds. The first that fits counts."""
FAMILIES = (slplink.Precoder, slplink.Channel, slplink.FrontEnd, slplink.Constellation)
OPTIONS = re.compile(r"^Options:\n((?:    .*\n?)+)", re.MULTILINE)


def names():
    """Each public class and function, by the name that users type."""
    found = {"slplink.testing.check_precoder": slplink.testing.check_precoder}
    for module in (slplink, slplink.blocks, slplink.mpi):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    return {name: value for name, value in sorted(found.items()) if not inspect.ismodule(value)}


def by_topic():
    topics = {topic: {} for topic in TOPICS}
    for name, value in names().items():
        module = value.__module__.removeprefix("slplink.")
        topic = next(topic for topic, modules in TOPICS.items() if module.startswith(modules))
        topics[topic][name] = value
    return topics


def members(value):
    """The public methods and properties. Those of a built-in scheme, channel and so on stand with their base class."""
    if not inspect.isclass(value) or (issubclass(value, FAMILIES) and value not in FAMILIES):
        return []
    if value is slplink.Status:
        return list(value.__members__)
    kinds = (property, classmethod, staticmethod)
    own = {name: member for name, member in vars(value).items() if not name.startswith("_")}
    from_framework = {"get_config"}
    return [
        name
        for name, member in own.items()
        if (inspect.isfunction(member) or isinstance(member, kinds)) and name not in from_framework
    ]


def docstring(value):
    """With the options of a class's parents beside its own, as its arguments."""
    text = inspect.cleandoc(value.__doc__)
    parents = value.__mro__ if inspect.isclass(value) else ()
    sections = [OPTIONS.search(inspect.cleandoc(parent.__doc__ or "")) for parent in parents]
    options = "".join(section[1].rstrip("\n") + "\n" for section in sections if section)
    if not options:
        return text
    prose, start, example = OPTIONS.sub("", text).partition("\n>>>")
    return f"{prose.rstrip()}\n\nArgs:\n{options}{start}{example}"
