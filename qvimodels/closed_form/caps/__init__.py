"""The prices of limits that the links share: interference caps and shared budgets."""
