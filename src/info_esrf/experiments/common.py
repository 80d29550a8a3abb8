"""Random streams, and the labels of the result files' variables."""

import zlib
from typing import Any

import numpy as np
import xarray as xr

from info_esrf.catalogue import Setting


def stream(seed: int, experiment: str, trial: int, purpose: str) -> np.random.Generator:
    """The random numbers of one purpose in one trial, whatever else runs and in whatever order."""
    key = (zlib.crc32(experiment.encode()), trial, zlib.crc32(purpose.encode()))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def variable(dims: Any, values: Any, long_name: str, units: str = "1") -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": long_name, "units": units})


def setting_coordinates(settings: list[Setting]) -> dict[str, xr.Variable]:
    names = {
        "setting": ("label", "filter and parameters"),
        "filter": ("filter", "filter"),
        "k": ("k", "quadrature nodes or augmentation factor, 0 if neither applies"),
        "p": ("p", "Ritz vectors in the perturbations' preconditioner, 0 if none"),
    }
    return {
        name: variable("setting", [getattr(setting, field) for setting in settings], long_name)
        for name, (field, long_name) in names.items()
    }


def length_coordinate(lengths: list[float]) -> xr.Variable:
    return variable("length", np.array(lengths, float), "localization length", "grid points")
