"""Importing this module registers ``SolverFactory("qvimodels.ipopt")`` with Pyomo."""

from pyomo.environ import SolverFactory

from qvimodels.variational.plugin import NAME, IpoptSolver

SolverFactory.register(NAME, doc="IPOPT, with complementarity conditions")(IpoptSolver)
