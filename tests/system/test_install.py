"""The package as users get it, run from another folder."""

import json
import re
import shlex
import site
import subprocess
import sys

import pytest

from tests.support.checkout import ROOT
from tests.support.commands import eventually, get
from tests.support.programs import program


def wheel(folder):
    subprocess.run(
        [sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True, capture_output=True
    )
    return next(folder.glob("*.whl"))


def git_url(_):
    program("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("package", [wheel, git_url])
def test_installed_package_runs_the_whole_demo(tmp_path, package):
    environment = tmp_path / "environment"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    install = ["--python", environment / "bin/python", "install", "--quiet", "--no-deps"]
    subprocess.run([sys.executable, "-m", "pip", *install, package(tmp_path)], check=True)
    # The dependencies are borrowed. A path in a .pth file does not bring in the checkout itself.
    [packages] = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    awaited = {"Page", "SQL", "Live", "Enedis", "Backfill", "Correction", "Consumer", "Explain"}
    awaited.add("Validated")
    lines = []
    command = [environment / "bin/collector", "demo", "--duration", "200s"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as demo:
        try:
            for line in demo.stdout:
                lines.append(line)
                awaited.discard(line.split(" ")[0])
                if not awaited:
                    break
            assert not awaited, "".join(lines)
            psql = re.search(r"psql .*", "".join(lines))[0].replace("psql", program("psql"), 1)
            assert "(12 rows)" in subprocess.check_output(psql, shell=True, text=True)
            old, new = re.search(r"Correction .*: (\S+) kW .* (\S+) kW", "".join(lines)).groups()
            assert f"went from {old} to {new} kW" in "".join(lines)
            explain = shlex.split(re.search(r"collector (explain .*)", "".join(lines))[1])
            answer = subprocess.check_output([command[0], *explain, "--json"], cwd=tmp_path)
            assert json.loads(answer)["state"] == "missing"
            page = re.search(r"http://127.0.0.1:(\d+)/\n", "".join(lines))[1]
            eventually(lambda: "Steelworks 1" in get(page, "/")[1])
        finally:
            demo.terminate()
            demo.communicate()
    assert "simulated" in lines[0]
    assert demo.returncode == 0
