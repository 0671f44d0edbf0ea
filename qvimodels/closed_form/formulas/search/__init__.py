"""One link's best response.

- `sign_change` finds a root along a line, and `climb` with it a local peak.
- `terms` is the utility on one subchannel, and `multipliers` joins the subchannels under the link's limits.
- `totals` is the utility along the waterfillings.
- `line_bounds` is branch and bound along either line, and `budget_bounds` over all the subchannels within the budget.
- `best_response` chooses among them.
"""
