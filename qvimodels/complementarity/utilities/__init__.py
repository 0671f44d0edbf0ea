"""Any utility, concave or not, maximised by IPOPT from many starts. It finds good points, and proves nothing.

- `soft_kinks` rounds off ``maximum``, ``abs`` and their kin, and `translation` writes a link's utility with them.
- `climbing` makes one local run on a model of powers.
- `link_model` is one link's problem, in which `link_search` looks for the best response.
- `network_model` is the sum of all the links' utilities.
"""
