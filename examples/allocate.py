"""Allocate by SLM and by the paper's baselines, on gains of your own. It needs no emulation."""

import numpy as np

import distmud

RESOURCES, USERS, SATELLITES = 12, 32, 8
RESOURCES_PER_USER = 3

generator = np.random.default_rng(0)
occupies = generator.random((RESOURCES, USERS)).argsort(axis=0) < RESOURCES_PER_USER
rayleigh_power = generator.exponential(size=(RESOURCES, USERS, SATELLITES))
gains = occupies[:, :, None] * rayleigh_power  # linear SNRs

for method in ("slm", "greedy", "round-robin"):
    allocation = distmud.allocate(gains, satellites_per_user=3, epsilon=0.2, method=method)
    print(f"{method:12} sum-rate {allocation.sum_rate:6.1f} bits, busiest load {allocation.load.max():,} hypotheses")
