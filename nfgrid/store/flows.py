"""A flow as a dataset, and back."""

import numpy as np
import xarray as xr

from nfgrid.errors import StoreError
from nfgrid.flow.chart import Chart
from nfgrid.flow.flow import Flow
from nfgrid.settings import FlowSettings


def flow_dataset(flow: Flow, kinds: tuple[str, ...] = (), coordinates: str = "") -> xr.Dataset:
    """`kinds` and `coordinates` say what the flow's outputs are, so that reuse can be checked."""
    attributes = {
        "chart": flow.chart.to_json(),
        "architecture": flow.settings.model_dump(mode="json", exclude={"source"}),
        "kinds": list(kinds),
        "coordinates": coordinates,
    }
    return xr.Dataset({"parameters": ("parameter", flow.parameters)}, attrs=attributes)


def read_flow(dataset: xr.Dataset, where: str = "the store") -> Flow:
    try:
        chart = Chart.from_json(dataset.attrs["chart"])
        flow = Flow.start(chart, FlowSettings.model_validate(dataset.attrs["architecture"]))
    except (KeyError, TypeError, ValueError) as fault:
        raise StoreError(f"The flow in {where} cannot be read: {fault}") from None
    parameters = np.array(dataset["parameters"].values)
    if parameters.shape != flow.parameters.shape:
        raise StoreError(f"The flow in {where} has parameters of another architecture.")
    return flow.moved(parameters)
