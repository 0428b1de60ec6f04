"""Torch modules: fluxes, rates and the rollout that integrates them.

They work in model units: shifted and scaled fields, lengths in training cells, and a unit of
time in which a typical wave crosses one cell. See ``fluxlearn.models.units``.
"""
