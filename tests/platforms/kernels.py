"""Run on another platform: prints what the native backend makes of the built-in models there."""

import json
import platform
import sys

import jax
import numpy as np

import msmjax
from msmjax.calibration.density import Calibration
from msmjax.native import self_test
from msmjax.native.backend import NATIVE, on_backend
from msmjax.solve.known_answers import wrong_kernels


def results():
    study = msmjax.load_study("bangalore")
    variant = study.variant("plausible")
    draws = np.array([variant.at_quantile(quantile) for quantile in np.linspace(0.3, 0.7, 11)])
    solver = Calibration(variant).solver
    with on_backend(NATIVE):
        values = solver.attempt(draws, 2).outputs["prevalence"]
        solve = solver.differentiable(2, list(range(draws.shape[1])), many=True)
    gradient = jax.jit(jax.grad(lambda rows: solve(rows)["prevalence"].sum()))(draws)
    return {"values": values.tolist(), "gradient": gradient.tolist()}


if __name__ == "__main__":
    # An emulated process cannot always start another, and here a crash should fail the test.
    self_test.skip()
    where = {"system": sys.platform, "machine": platform.machine()}
    print(json.dumps(where | {"wrong": wrong_kernels()} | results()))
