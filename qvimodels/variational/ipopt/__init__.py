"""Runs of IPOPT. They only propose points: nothing here decides that a model is solved."""
