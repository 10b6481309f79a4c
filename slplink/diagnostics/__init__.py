"""Every check that ends in a warning about a run. There is one module for each moment at which checks are made.

A check only looks at what it is given, and yields texts such as ``GainWarning.text("...")``. This package stands
early, so that every later part can call it. It names the later parts only in its type annotations.
"""
