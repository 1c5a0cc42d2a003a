"""NUTS with its defaults on women of the USA and the UK, 1960-2019. A model's first time includes compiling."""

import time
import warnings

import mortss as ms

from common import arguments, machine, peak_memory

CASES = {
    "cbd": (ms.CBD(), (60, 95)),
    "lc": (ms.LeeCarter(), (0, 95)),
    "pfm": (ms.PFM(dynamics=ms.VECM(rank=1)), (0, 95)),
    "hp": (ms.HeligmanPollard(dynamics=ms.VECM(rank=1)), (0, 90)),
}


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--models", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--populations", nargs="+", default=["USA", "GBR_NP"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.MortssWarning)
    print(machine())
    for model, ages in (CASES[name] for name in options.models):
        for code in options.populations:
            data = ms.read(options.hmd / code, sex="female", ages=ages, years=(1960, 2019))
            start, used = time.perf_counter(), time.process_time()
            posterior = model.sample(data)
            spent = f"{time.perf_counter() - start:.0f} s, {time.process_time() - used:.0f} core-seconds"
            print(f"{model}, {code}: {spent}. {posterior.status}")
            print(f"  {posterior.laplace_check}; peak memory so far {peak_memory():.2f} GB", flush=True)


if __name__ == "__main__":
    main()
