"""Best responses as CVXPY programs.

A `link_problem.LinkProblem` holds the data of one link's problem. `building` turns it into a `program.LinkProgram`,
whose variables are scaled by a guess at the answer, a `power_scale.PowerScale`. `dinkelbach` solves that program, and
`best_response` solves again until the scale is that of the answer. Under shared constraints, `joint` does the same for
all links at once, with the program of `joint_program`.

Rates are in nats, and prices in nats for each watt. `qvimodels.expressions` defines "rule", "general" and "size".
"""
