"""Installed outside the checkout, the package runs the README's examples."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.manual import ROOT, examples, printed_by

pytestmark = pytest.mark.slow


def run(*command, cwd):
    return subprocess.run(
        [str(part) for part in command], cwd=cwd, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy(source, tmp_path):
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT, cwd=tmp_path)
        (package,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    home = tmp_path / "env"
    venv.create(home, symlinks=True)  # a copy of conda's Python would not find its own libraries
    # The dependencies are borrowed. That doesn't bring the checkout's editable install along.
    libraries = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    (libraries / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    pip = [home / "bin" / "python", "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    run(*pip, "--ignore-installed", package, cwd=tmp_path)

    installed = libraries / "artstat"
    assert run(pip[0], "-c", "import artstat; print(*artstat.__path__)", cwd=tmp_path).strip() == str(
        installed
    )
    assert (installed / "py.typed").exists() and list(installed.rglob("*.R"))
    readme, languages = ROOT / "README.md", {"console": ["bash", "-ec"], "python": ["python", "-c"]}
    for language in ["console", "python"] if source == "wheel" else ["console"]:
        (folder := tmp_path / language).mkdir()
        ((code, output),) = examples(readme, language)
        assert output in printed_by([*languages[language], code], home / "bin", folder)
        assert "evidence that" in (folder / "report.html").read_text(encoding="utf-8")
