"""The headline ratios, in about ten minutes"""

import shutil
import subprocess
from statistics import median_low

from benchmarks.abe import large_district
from benchmarks.harness import REPEATS, ROOT, Row, process, study_file
from benchmarks.suites.calibration import EACH_PIPE, against_least_squares, logged
from benchmarks.suites.field_campaigns import BRISTOL, plain_week
from benchmarks.suites.transients import rthym
from calibra.epanet.library import OPTIMISED, has_optimised_build
from tests.tasks.synthetic import DAY

_RELEASE = "6ccdc82"
_DEMO = ROOT / "configs" / "district.yaml"


def bristol(folder):
    """The machine's pace varies, so a plain run is timed on either side of each process."""
    if not (study := BRISTOL / "23/study.yaml").exists():
        return
    model = study.with_name("model.inp")

    def in_plain_runs(*arguments):
        first = plain_week(model)
        run = process("calibrate", *arguments, repeats=1)
        return 2 * run.seconds / (first + plain_week(model)), run

    def a_later_night(number):
        shutil.copytree(folder / "history", copy := folder / f"history-{number}", symlinks=True)
        return in_plain_runs(*night, copy)

    process("calibrate", _DEMO, repeats=1)  # compiles what is not yet cached
    pairs = [(in_plain_runs(study), in_plain_runs(study, "--jobs", 1)) for _ in range(REPEATS)]
    (both, run), (one, _) = map(median_low, zip(*pairs, strict=True))
    yield Row("A Bristol week, whole process", f"{both:.1f} plain runs; {run}", "10 runs, 1 GB")
    if has_optimised_build():
        quicker = plain_week(model) / plain_week(model, OPTIMISED)
        yield Row("The same, in runs of the optimised EPANET", f"{both * quicker:.0f}")
    yield Row("Two cores against one", f"{one / both:.2f} times", "1.5 times")
    shutil.copytree(study.parent, folder / "week")
    night = [folder / "week/study.yaml", "--history", "--out"]
    process(
        "calibrate", *night, folder / "history", "--set", "scenarios.week.duration=6d", repeats=1
    )
    later, run = median_low(map(a_later_night, range(REPEATS)))
    yield Row("A later night", f"{later:.1f} plain runs; {run}", "5 runs")


def against_the_release(folder):
    """That release's source is taken from git, and run with the same libraries."""
    release = folder / _RELEASE
    release.mkdir()
    archive = subprocess.check_output(["git", "archive", _RELEASE, "calibra"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=release, check=True)
    process("calibrate", _DEMO, repeats=1, source=release)

    def compared(what, study, repeats=1):
        now = process("calibrate", study, repeats=repeats)
        then = process("calibrate", study, repeats=repeats, source=release)
        return now, Row(what, f"{now.seconds / then.seconds:.2f} of its time; {now}", "0.5")

    def task(*arguments):
        return study_file(folder, logged(folder, *arguments, parameters=EACH_PIPE)[1])

    def grown(what, large, study):
        small = process("calibrate", study, repeats=1)
        ratios = large.seconds / small.seconds, large.gigabytes / small.gigabytes
        return Row(what, "{:.1f} times the time, {:.1f} the memory".format(*ratios), "12 times")

    yield compared("The demo, with its report", _DEMO, 3)[1]
    city, row = compared("BWSN_Network_2, 14,822 values", task("epyt:BWSN_Network_2", 50))
    yield row
    yield grown("Its 14,822 pipes against 1,044", city, task(large_district(folder), 50))
    week, row = compared("L-Town, a week at 5 minutes", task("epyt:L-TOWN", 33, 7 * DAY, 300))
    yield row
    yield grown("That week against a tenth", week, task("epyt:L-TOWN", 33, 7 * DAY // 10, 300))


TIMED = [bristol, against_least_squares, rthym, against_the_release]
