import json
import shutil
import subprocess
from pathlib import Path

import yaml

from tests.support import manual
from tests.support.checkout import ROOT
from tests.support.programs import program


def compose():
    plugin = ["docker", "compose", "version"]
    if shutil.which("docker") and subprocess.run(plugin, capture_output=True).returncode == 0:
        return "docker compose"
    return program("docker-compose", "Docker Compose 2 or later")


def test_the_stack_finds_its_files_has_no_default_password_and_stays_on_loopback(tmp_path):
    ours = shutil.ignore_patterns("secrets", "config.toml")
    deploy = shutil.copytree(ROOT / "deploy", tmp_path / "deploy", ignore=ours)
    prepare = manual.blocks("operating.md", "sh", "Containers")[0]
    subprocess.run(["sh", "-ec", prepare], cwd=tmp_path, input=b"a client secret", check=True)
    command = f"{compose()} config --format json"
    stack = json.loads(subprocess.check_output(command, shell=True, cwd=deploy))
    services = stack["services"]
    secrets = [Path(secret["file"]).read_text() for secret in stack["secrets"].values()]
    assert len(set(secrets)) == len(secrets)
    assert Path(stack["configs"]["settings"]["file"]).is_file()
    for name, service in services.items():
        mounts = [Path(v["source"]) for v in service.get("volumes", []) if v["type"] == "bind"]
        assert all(mount.exists() for mount in mounts)
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", []))
        environment = service.get("environment", {})
        assert all(key.endswith("_FILE") for key in environment if "PASSWORD" in key)
        mounts += [deploy / "config.toml"] * (name == "collector")
        files = [f for mount in mounts for f in (mount, *mount.rglob("*")) if f.is_file()]
        text = json.dumps(environment) + "".join(file.read_text() for file in files)
        used = {secret for secret in stack["secrets"] if f"/run/secrets/{secret}" in text}
        assert used == {secret["source"] for secret in service.get("secrets", [])}, name
    assert services["collector"]["read_only"]
    assert "sslmode=disable" in (deploy / "config.toml").read_text()
    scrape = yaml.safe_load((deploy / "prometheus/prometheus.compose.yml").read_text())
    assert scrape["scrape_configs"][0]["static_configs"] == [{"targets": ["collector:9464"]}]
