"""A plan as bytes for other processes."""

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
    """A plan for other processes. What comes from modules that are not installed travels whole.

    Importing such a module anew would lose what the user has since stored in it, such as weights.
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
    """Lets the back end say how its framework's objects travel."""

    def reducer_override(self, value: Any) -> Any:
        recipe = backend.pickling_recipe(value)
        return super().reducer_override(value) if recipe is NotImplemented else recipe


def _pickle(plan: Plan, modules: set[str]) -> bytes:
    """The plan, with the content of those of these modules that are the user's own."""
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
