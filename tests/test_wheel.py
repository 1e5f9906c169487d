import os
import subprocess
import sys
import zipfile

from tests.support import ROOT


def test_a_built_wheel_works_outside_the_checkout(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}

    def python(*arguments):
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, text=True
        )

    assert str(tmp_path) in python("-c", "import calibra; print(calibra.__file__)")
    python("-m", "calibra", "example", "network-l", "here")
    assert "criteria are met" in python("-m", "calibra", "calibrate", "here/network-l.yaml")
    assert (tmp_path / "results/network-l/calibrate/report.html").exists()
