import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.skipif(
    not (ROOT / ".git").exists() or not shutil.which("git"), reason="needs a git checkout"
)
def test_it_works_when_installed_from_a_git_url(tmp_path):
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--target",
        str(tmp_path),
    ]
    subprocess.run([*install, f"git+{ROOT.as_uri()}"], check=True)
    code = (
        "import bayesmort as bm\n"
        "fit = bm.model('mean').fit(bm.read(bm.datasets.load('germany_annual')), '2015:2019')\n"
        "bm.write_report(fit, fit.predict('2020'), 'report.html')\n"
        "print(bm.__file__, len(bm.model_names()))"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    models = len(list(ROOT.glob("models/*.toml")))
    assert output.split() == [str(tmp_path / "bayesmort" / "__init__.py"), str(models)]
