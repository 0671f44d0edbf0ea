"""The inner variational inequalities (VIs) of the paper's Algorithms 2 and 3, in closed form and in Pyomo."""
