"""Every sample file through `mortss fit` or `causes`, `ms.load`, a forecast and `mortss value`.

Each must give the value that Python gives, or be refused with a reason. Anything else raises.
"""

import argparse
import io
import json
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mortss as ms
from mortss.cli import main as mortss
from mortss.report.summary import MOST_ILLUSTRATED

# Under data/, with the options that each needs.
SAMPLES = [
    "hmd/ISL --sex female --years 1950-",
    "formats/hmd/CAN.Deaths_5x1.txt.gz --sex female --years 1950-",
    "formats/hmd/GBR_NP.fltper_1x1.txt.gz --years 1980-",
    "formats/hmd/USA.bltper_1x1.txt.gz --years 1980-",
    "hmd/BEL/Deaths_1x1.txt.gz formats/hmd/BEL.Population.txt.gz --sex male --years 1980-2015",
    "formats/r/EWMaleData.rda",
    "formats/r/france.rda --sex female --years 1950-",
    "formats/ons/nationallifetables3yruk.xlsx --sex female",
    "formats/ons/icd7.xlsx formats/ons/popln_tcm77-215653.xls --sex female --cause *",
    "formats/cdc-wonder/ucd_1999-2020_year_age_cause.txt.gz --cause Drowning",
    "formats/cdc-wonder/ucd_age_sex_113causes.txt.gz",
    "formats/eurostat/demo_pjan_1_Data.csv.gz --decimal .",
    "causes/ined/ined-cod-fra-1925-1999-counts.csv.gz causes/ined/ined-cod-fra-1925-1999-rates.csv.gz --sex female "
    "--years 1960-1990 --column deaths=dx --column cause=cod --cause 000*-999* --per 100000",
    "causes/who/Morticd_DNK_NOR_SWE.csv.gz --population causes/who/pop_extract.csv.gz --country 4220 "
    "--cause circulatory",
    "causes/hcd/USA_d_short_idr.csv.gz --population causes/hcd/USA_e.csv.gz --sex male --cause circulatory",
    "causes/hcd/RUS_d_interm_idr.csv.gz --population hmd/RUS --sex male --cause circulatory",
    "panels/cmi_pensioners.csv.gz",
    "panels/australia_states.csv.gz --sex male",
    "panels/latin_america.csv.gz --sex male",
    "panels/sweden_counties.csv.gz --sex male",
    "panels/us_states.csv.gz --sex male",
]


def samples(shared: Path) -> Iterator[list[str]]:
    """The arguments that read each."""
    for sample in SAMPLES:
        yield [str(shared / "data" / word) if "/" in word else word for word in sample.split()]
    for case in json.loads((shared / "inputs" / "cases.json").read_text("utf-8")):
        arguments = [str(shared / "inputs" / name) for name in case["files"]]
        for option, given in case.get("read", {}).items():
            if option == "columns":
                arguments += [f"--column={kind}={name}" for kind, name in given.items()]
            else:
                arguments.append(f"--{option}={'-'.join(map(str, given)) if option == 'ages' else given}")
        yield arguments


def run(*arguments: Any) -> tuple[Any, str]:
    """The exit status, and the last message on standard error."""
    errors = io.StringIO()
    try:
        with redirect_stderr(errors), redirect_stdout(io.StringIO()):
            mortss([str(argument) for argument in arguments])
    except SystemExit as stop:
        return stop.code, errors.getvalue().partition("What was seen:")[0].strip().rpartition("\n")[2]
    raise AssertionError("A command always exits.")


def outcome(reading: list[str], model: str, out: Path) -> str:
    command = ["causes"] if "--population" in reading else ["fit", "--no-checks"]
    fitting = [*command, *reading, "--model", model, "--draws", 20, "--out", out]
    status, message = run(*fitting)
    if status == 2 and "--noise gaussian" in message:
        status, message = run(*fitting, "--noise", "gaussian")
    if status == 2:
        return f"fit refused: {message}"
    saved = ms.load(out / "fit.nc")
    name, fit = next(iter(saved.items())) if isinstance(saved, ms.Fits) else (saved.data.name, saved)
    forecast = fit.forecast(30, 20)
    written = pd.read_csv(out / "forecast.csv", dtype={"population": str}).query("population == @name")
    expected = forecast.to_frame()
    np.testing.assert_allclose(written["central"], expected["central"])
    in_single_precision = isinstance(saved, ms.Fits) and len(saved) > MOST_ILLUSTRATED
    np.testing.assert_allclose(written["upper"], expected["upper"], rtol=1e-4 if in_single_precision else 1e-7)

    members = pd.DataFrame({"age": [max(fit.data.ages[0], 65) + 0.5], "amount": [1], "population": [name]})
    members.to_csv(out / "members.csv", index=False)
    status, message = run("value", out / "members.csv", "--basis", out / "fit.nc", "--draws", 20, "--out", out)
    if status == 2:
        return f"value refused: {message}"
    value = pd.read_csv(out / "liability.csv")["central"][0]
    if "payments are cut off" in (out / "report.html").read_text():
        return f"valued at {value:.2f}, with the warning that lives hardly end"
    np.testing.assert_allclose(value, forecast.annuity(members["age"][0], central=True), rtol=1e-6, equal_nan=False)
    return f"valued at {value:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    parser.add_argument("--model", default="smooth")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.MortssWarning)
    for reading in samples(options.shared):
        with tempfile.TemporaryDirectory() as out:
            print(f"{Path(reading[0]).name}: {outcome(reading, options.model, Path(out))[-200:]}", flush=True)


if __name__ == "__main__":
    main()
