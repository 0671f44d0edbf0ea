"""Formulas as text. Nothing here runs a user's text as Python.

`formula.FormulaText` is the way in. `syntax` turns the text into a `tree`, against the names of `parameters` and the
table of `functions`. `translation` turns that tree into numbers or a CVXPY expression, with the operators of
`arithmetic`. `characters` makes the checks that come before parsing, and `places` points at a fault.
"""
