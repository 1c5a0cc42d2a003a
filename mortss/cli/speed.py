"""`mortss speed`: a GPU beside the CPU."""

import pandas as pd
import typer

from mortss.cli.terminal import log
from mortss.errors import ModelError
from mortss.evaluate import speed
from mortss.runtime.cores import cores
from mortss.runtime.resources import Resources

DISAGREE = 1


def report_speed(areas: int, memory: float) -> None:
    Resources(memory=memory)
    data = speed.simulated_areas(areas)
    found = {}
    cards = _cards()
    for device in ["cpu", "gpu"] if cards else ["cpu"]:
        log.info("fitting and forecasting on the %s, twice", device.upper())
        found[device] = speed.timed(data, device, memory)
    print(f"Seconds for SmoothTrend on {areas:,} simulated areas, with 1,000 draws of 30 years.")
    print(f"CPU: {cores()} cores. GPU: {', '.join(cards) or 'none'}.")
    table = pd.DataFrame({device.upper(): work.seconds for device, work in found.items()})
    if not cards:
        print(table.round(1))
        print("JAX finds no GPU, so nothing was compared. For an NVIDIA card, `pip install '.[cuda]'` in a clone.")
        return
    print(table.assign(**{"times as fast": table["CPU"] / table["GPU"]}).round(1))
    differences = speed.differences(found["cpu"], found["gpu"], memory)
    print(differences.to_string(float_format="{:.1e}".format))
    if not differences["agree"].all():
        print("The answers do not agree. Use --device cpu on this machine.")
        raise typer.Exit(DISAGREE)
    print("The answers agree.")


def _cards() -> list[str]:
    try:
        return [device.device_kind for device in Resources("gpu").devices(1)]
    except ModelError:
        return []
