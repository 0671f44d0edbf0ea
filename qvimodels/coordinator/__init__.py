"""The solution methods, the certificate and the result types.

One solve passes through these files:

1. `solve` checks the arguments, and looks the method up in `methods.table`.
2. It opens a `run.Run`, which holds the limits on time and work.
3. The method proposes points. It knows the game through one of the `backends`, and iterates with `dynamics`;
   or it calls the closed form's kernels, the Pyomo models or the paper's `inner_vi`.
4. The run has `certificate`, or for compiled formulas `formula_route`, judge each point, and keeps the best.
5. `status` turns that point into one of the `results`. So a method cannot make a wrong point solved.
"""
