"""A plan as bytes for other processes."""

import inspect
import io
import os
import sys
import uuid
from typing import Any

import cloudpickle

from slplink import backend
from slplink.errors import InputError
from slplink.planning.digests import Digester
from slplink.planning.plan import Plan
from slplink.planning.user_files import UserFile, users_location


def pack(plan: Plan) -> bytes:
    """Pickle a plan for other processes. Code from modules that are not installed is pickled by value.

    Importing such a module again would lose what the user has since stored in it, such as weights.
    """
    scenario = plan.scenario
    choices = [choice for choice in scenario.choices if not isinstance(choice.source, UserFile)]
    digester = Digester()  # taking a digest visits all of the user's modules that a value depends on
    digester.digest([[choice.source for choice in choices], scenario.modulation, plan.parts.own])
    classes = [*(choice.cls for choice in choices), *plan.parts.own.values()]
    homes = {parent.__module__ for cls in classes for parent in cls.__mro__}
    try:
        return _pickle(plan, digester.modules | homes)
    except Exception:  # a module that they use holds something unsendable, so workers must import it
        try:
            return _pickle(plan, homes)
        except Exception as error:
            raise InputError(f"a class of yours cannot be sent to workers ({error}); run with workers=1.") from None


class _Pickler(cloudpickle.Pickler):
    """Lets the back end decide how its framework's objects are pickled, and makes workers rebuild each class."""

    def reducer_override(self, value: Any) -> Any:
        recipe = backend.pickling_recipe(value)
        if recipe is not NotImplemented:
            return recipe
        recipe = super().reducer_override(value)
        return _as_new_class(recipe) if isinstance(value, type) and recipe is not NotImplemented else recipe


def _as_new_class(recipe: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return Cloudpickle's recipe for a class, without the identifier by which a process would recognise the class.

    A worker that recognised the class would update its old copy, and so keep attributes that have since been removed.
    """
    build, arguments, *state = recipe
    names = list(inspect.signature(build).parameters)
    if "class_tracker_id" not in names:
        return recipe
    place = names.index("class_tracker_id")
    return build, (*arguments[:place], None, *arguments[place + 1 :]), *state


def _pickle(plan: Plan, modules: set[str]) -> bytes:
    """Pickle the plan. Those of ``modules`` that are the user's own are pickled by value."""
    names = modules - cloudpickle.list_registry_pickle_by_value()
    loose = [sys.modules[name] for name in names if users_location(sys.modules.get(name))]
    for module in loose:
        cloudpickle.register_pickle_by_value(module)
    try:
        packed = io.BytesIO()
        run_id = uuid.uuid4()  # so that a worker starts afresh with each run
        _Pickler(packed).dump((os.getpid(), run_id, plan))
        return packed.getvalue()
    finally:
        for module in loose:
            cloudpickle.unregister_pickle_by_value(module)
