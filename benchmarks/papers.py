"""One-step results beside the papers': Haldrup and Rosenskjold's Table 5, and Jarner and Jallbjørn's sex gap."""

import json
import warnings

import numpy as np

import mortss as ms

from common import arguments, machine

LOADINGS = ["lambda1", "lambda2", "lambda3", "k"]


def main() -> None:
    hmd = arguments(__doc__).parse_args().hmd
    published = json.loads((hmd.parents[1] / "reference" / "papers.json").read_text())
    warnings.simplefilter("ignore", ms.MortssWarning)
    print(machine())
    for code, dynamics in (("FRATNP", ms.VECM(rank=2)), ("USA", ms.DiffVAR(1))):
        for sex in ("male", "female"):
            data = ms.read(hmd / code, sex=sex, ages=(0, 95), years=(1950, 2014))
            fit = ms.PFM(noise="gaussian", dynamics=dynamics).fit(data)
            table = published["haldrup_rosenskjold_2019"]["table5"][f"{code}_{sex}"]["published"]
            gaps = fit.params.estimate[LOADINGS] / table[:4] - 1
            print(data.name, *(f"{name} {gap:+.1%}" for name, gap in gaps.items()), fit.status)

    sexes = ("male", "female")
    uk = ms.concat({sex: ms.read(hmd / "GBR_NP", sex=sex, ages=(60, 100), years=(1960, 2016)) for sex in sexes})
    curve, levels = ms.CBD(noise="binomial"), [{"k1_male": 1, "k1_female": -1}, "k2_male", "k2_female"]
    joint = ms.Joint(curve, dynamics=ms.VECM(1, alpha=["k1_male"], beta=levels))
    for method in ("two-step", "one-step"):
        together = joint.fit(uk, method).forecast(30, 4000).life_expectancy(60).values[..., -1].T
        apart = [
            curve.fit(uk[sex], method).forecast(30, 4000, seed).life_expectancy(60)[:, -1]
            for seed, sex in enumerate(sexes)
        ]
        spreads = np.diff(together, axis=0).std(), np.diff(apart, axis=0).std()
        print(
            f"UK sex gap at 60 in 2046, {method}: sd {spreads[0]:.2f} under (5.7), {spreads[1]:.2f} with separate walks"
        )


if __name__ == "__main__":
    main()
