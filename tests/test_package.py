import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from tests.helpers import ROOT


@pytest.mark.parametrize("origin", ["wheel", "git"])
@pytest.mark.slow
def test_an_install_works_away_from_the_checkout(tmp_path, origin):
    """The new environment borrows the dependencies, but not the checkout's cfml: PYTHONPATH reads no .pth file."""

    def call(*command, **options):
        finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert finished.returncode == 0, finished.stderr
        return finished.stdout

    if origin == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    source = str(ROOT) if origin == "wheel" else f"git+{ROOT.as_uri()}"
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", source)
    wheel = next(tmp_path.glob("cfml-*.whl"))
    assert {"cfml/nn/weights/shipped.safetensors", "cfml/configs/paper/aps.yaml"} <= set(
        zipfile.ZipFile(wheel).namelist()
    )
    call(sys.executable, "-m", "venv", "--without-pip", "env")
    python = tmp_path / "env" / "bin" / "python"
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    own = call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip()
    options = {"env": os.environ | {"PYTHONPATH": os.pathsep.join([own, sysconfig.get_path("purelib")])}}
    assert call(python, "-c", "import cfml; print(cfml.__file__)", **options).startswith(own)
    command = shutil.which("cfml", path=python.parent)
    assert "reproduce" in call(command, "--help", **options)
    if origin == "wheel":
        small = ["--set", "generate.drops=100", "--set", "train.epochs=1", "--drops", "2"]
        assert "report.html" in call(command, "demo", *small, **options)
        assert "sum-se.png" in call(command, "reproduce", "sum-se", "--drops", "2", "--out", "figures", **options)
        assert "map.png" in call(command, "map", "--policy", "learned", "--out", "map.png", **options)
