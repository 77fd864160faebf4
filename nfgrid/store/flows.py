"""A flow as a dataset, and back."""

import numpy as np
import xarray as xr

from nfgrid.errors import StoreError
from nfgrid.flow.flow import Flow
from nfgrid.flow.ranges import CoordinateRanges
from nfgrid.settings.vibrational import FlowSettings


def flow_dataset(flow: Flow, kinds: tuple[str, ...] = (), coordinates: str = "") -> xr.Dataset:
    """`kinds` and `coordinates` say what the flow's outputs are, so that reuse can be checked."""
    attributes = {
        "chart": flow.ranges.to_json(),
        "architecture": flow.settings.to_json(),
        "kinds": list(kinds),
        "coordinates": coordinates,
    }
    return xr.Dataset({"parameters": ("parameter", flow.parameters)}, attrs=attributes)


def read_flow(dataset: xr.Dataset, where: str = "the store") -> Flow:
    try:
        ranges = CoordinateRanges.from_json(dataset.attrs["chart"])
        flow = Flow.start(
            ranges, FlowSettings.model_validate(dataset.attrs["architecture"]).architecture
        )
    except (KeyError, TypeError, ValueError) as fault:
        raise StoreError(f"The flow in {where} cannot be read: {fault}") from None
    parameters = np.array(dataset["parameters"].values)
    if parameters.shape != flow.parameters.shape:
        raise StoreError(f"The flow in {where} has parameters of another architecture.")
    return flow.moved(parameters)
