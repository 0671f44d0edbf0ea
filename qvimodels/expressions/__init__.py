"""What is done to a user's CVXPY expressions: checking, scaling and evaluating them.

The words of this package:

rule
    One relation ``left <= right`` or ``left == right`` that a constraint or a utility wrote in CVXPY.
leaf
    A node that a user's function was given, such as ``link.power``. The tree is built once, and is then evaluated or
    translated by putting numbers or other expressions in place of its leaves.
auxiliary variable
    A `cvxpy.Variable` that the user's function made itself.
general
    Without a closed form. A constraint that has one is "stated".
size
    The positive number by which a rule or a variable is divided to be of order 1. `rule_sizes` defines those for a
    solver, and `rule_violations` the stricter ones for a check.
"""
