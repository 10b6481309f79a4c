"""Every check that ends in a warning about a run. There is one module for each moment at which checks are made.

A check only looks at what it is given, and yields texts such as ``GainWarning.text("...")``. This package is low in
the import order, so that every higher package can call it. It names those only in its type annotations.
"""
