"""The methods on Abe's task: 1,000 pipes, ten values, a noisy day"""

import calibra
from benchmarks.abe import abe_study
from benchmarks.harness import Row, process, study_file

_SAME = 1.001  # objectives within this ratio are the same, as for the stop on stagnation


def abe(folder):
    study, results = abe_study(folder), {}
    stored = {}
    for regressor in ("amga", "dan2"):
        trained = calibra.train(study, overrides={"calibrate.neural.regressor": regressor}, jobs=0)
        stored[regressor] = {"neural": {"model": folder / f"{regressor}.npz"}}
        stored[regressor]["neural"]["model"].write_bytes(trained.files["model.npz"])
        facts = trained.summary
        found = (
            f"{facts['samples']} runs, {facts['seconds']:.0f} s; test error "
            f"{facts['test_error']:.0%} of a guess's"
        )
        yield Row(f"Training {regressor}", found)
    for name, keys in {
        "least-squares": {},
        "nelder-mead": {"method": "nelder-mead"},
        "genetic": {"method": "genetic"},
        "neural, amga": {"method": "neural"} | stored["amga"],
        "neural, dan2": {"method": "neural"} | stored["dan2"],
        "hybrid, finish off": {"method": "hybrid", "finish": "none"} | stored["amga"],
        "hybrid": {"method": "hybrid"} | stored["amga"],
    }.items():
        results[name] = calibra.calibrate(study | {"calibrate": study["calibrate"] | keys}, jobs=0)
        facts = results[name].summary
        found = (
            f"objective {facts['objective']['value']:.1f}; {facts['evaluations']:,} evaluations; "
            f"{facts['seconds']:.3g} s"
        )
        yield Row(name, found)
    genetic, hybrid = results["genetic"].history, results["hybrid, finish off"].history
    goal = _SAME * genetic.objective.min()
    spent, reached = genetic.evaluations.max(), hybrid.evaluations[hybrid.objective <= goal]
    used = reached.min() if len(reached) else hybrid.evaluations.max()
    gap = hybrid.objective.min() / genetic.objective.min() - 1
    outcome = "reached" if len(reached) else f"not reached: it stopped {gap:.1%} above"
    found = f"{outcome}, after {used:,} evaluations, {used / spent:.0%} of genetic's {spent:,}"
    yield Row("Hybrid, finish off, within 0.1 % of genetic's objective", found, "33 %")


def two_jobs(folder):
    study = abe_study(folder)
    study["calibrate"] |= {"method": "genetic", "max_evaluations": 1500}
    path = study_file(folder, study)
    one, two = (
        process("calibrate", path, "--no-report", "--jobs", jobs, repeats=1).seconds
        for jobs in (1, 2)
    )
    yield Row(
        "Two jobs against one, whole process",
        f"{one / two:.2f} times ({one:.0f} s against {two:.0f} s)",
        "1.7 times",
    )


TIMED = [abe, two_jobs]
