"""Every check that ends in a warning about a run. There is one module for each moment at which checks are made.

A check only looks at what it is given, and yields texts such as ``GainWarning.text("...")``. The worker and the API
call the checks. The link and the plan do not know them.
"""
