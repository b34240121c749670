"""make check-peaks: Li-Lee, whose posterior has several peaks, on eleven real panels."""

import sys
import time
import warnings

import bayesmort as bm

PANELS = [
    ("male", "SWE NOR DNK FIN", (55, 89), (1980, 2019)),
    ("female", "SWE NOR DNK FIN", (55, 89), (1980, 2019)),
    ("male", "NLD BEL CHE AUT", (55, 89), (1980, 2019)),
    ("female", "NLD BEL CHE AUT", (55, 89), (1980, 2019)),
    ("male", "ESP PRT ITA FRATNP", (55, 89), (1980, 2019)),
    ("female", "ESP PRT ITA", (60, 89), (1970, 2009)),
    ("male", "USA CAN", (55, 89), (1970, 2019)),
    ("female", "AUS NZL_NP", (55, 89), (1970, 2019)),
    ("male", "GBRTENW IRL", (50, 89), (1961, 2011)),
    ("female", "JPN USA FRATNP", (60, 89), (1980, 2019)),
    ("male", "SWE NOR ISL", (60, 89), (1970, 2009)),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the diagnostics are printed
    hmd, *chosen = sys.argv[1:]
    for sex, names, ages, years in [PANELS[int(n)] for n in chosen] or PANELS:
        data = bm.read(hmd, sex=sex, populations=names.split(), ages=ages, years=years)
        started = time.process_time()
        fit = bm.sample("li-lee", data, seed=1, cores=1, progress=False)
        seconds, draws = time.process_time() - started, fit.draws()
        print(
            f"{names}, {sex}: {seconds:.1f} core-seconds, {fit.settings['draws']} draws, drift "
            f"{draws['drift_per_age'].mean():.3f}, phi {draws['phi'].mean():.2f}.",
            fit.diagnostics,
            flush=True,
        )
