"""Output in Jupyter, which needs no widgets."""

import html
import sys
from typing import Any


def in_notebook() -> bool:
    """Return whether this is a Jupyter kernel, as in a notebook, Colab or Spyder."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def display(*objects: Any, **options: Any) -> Any:
    from IPython.display import display

    return display(*objects, **options)


class ProgressBar:
    """One line of a cell's output, which is replaced on each call."""

    def __init__(self, name: str) -> None:
        self._name, self._handle = name, None

    def show(self, done: float, left: str) -> None:
        bar = f'<progress value="{done:.4f}"></progress>'
        content = {
            "text/plain": f"{self._name}: {done:.0%}, {left}",
            "text/html": f"{html.escape(self._name)} {bar} {done:.0%}, {left}",
        }
        if self._handle is None:
            self._handle = display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)
