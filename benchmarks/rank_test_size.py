"""How often the bootstrap rank test rejects a true rank, beside Johansen's test on first-step factors.

Each simulated data set gets one bootstrap replicate, and the replicates are pooled into one reference distribution:
the warp-speed method of Giacomini, Politis and White (2013), which costs as much as one bootstrap, not hundreds.
"""

import argparse
import warnings

import numpy as np

import mortss as ms

import simulation
from common import machine

MODEL = ms.CBD(noise="gaussian", dynamics=ms.VECM("auto"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=400)
    repeats = parser.parse_args().repeats
    warnings.simplefilter("ignore", ms.MortssWarning)
    print(machine())
    for rank in (0, 1):
        rows = []
        for seed in range(repeats):
            data = simulation.cbd_vecm(seed, rank)
            # At this level one replicate can reject, so the test goes on from a false rank 0 to the true rank.
            ranks = ms.rank_table(MODEL, data, bootstrap=1, seed=seed, level=0.5)
            johansen = ms.johansen(ms.CBD(noise="gaussian").fit(data, "two-step"))
            if rank in ranks.replicates:
                rows.append((ranks.table.lr[rank], ranks.replicates[rank][0], johansen.trace_pvalues[rank]))
        statistic, replicate, johansen_p = np.transpose(rows)
        for level in (0.05, 0.1):
            size = (statistic > np.quantile(np.nan_to_num(replicate, nan=np.inf), 1 - level)).mean()
            print(
                f"true rank {rank}, {len(rows)} data sets, level {level:.0%}: the bootstrap rejects {size:.1%}, "
                f"Johansen's test {(johansen_p < level).mean():.1%}"
            )


if __name__ == "__main__":
    main()
