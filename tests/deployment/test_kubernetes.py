"""Offline checks of the manifests against the API's schemas and the programs that they run."""

import argparse
import re
import subprocess
from functools import cache

import kubernetes_validate
import pytest
import yaml

from eigenmap_service.settings import ServerSettings
from tests.conftest import ROOT
from tests.deployment.test_dockerfile import image_environment
from tests.programs import require_program

WORKLOADS = ["base", "gpu", "fit", "fit-gpu", "fit-multi-node"]


@cache
def render(folder):
    command = [require_program("kubectl"), "kustomize", ROOT / "k8s" / folder]
    return list(yaml.safe_load_all(subprocess.check_output(command)))


def find(folder, kind, name="eigenmap"):
    (found,) = (d for d in render(folder) if (d["kind"], d["metadata"]["name"]) == (kind, name))
    return found["spec"]


def pods(folder):
    return [d["spec"]["template"] for d in render(folder) if "template" in d["spec"]]


def expand(container, words):
    """Expand $(NAME) like the kubelet. Values from the cluster are "1", or unset if optional."""
    variables = {}

    def substitute(text):
        return re.sub(r"\$\((\w+)\)", lambda match: variables[match[1]], text)

    for entry in container.get("env", ()):
        if not entry.get("valueFrom", {}).get("secretKeyRef", {}).get("optional"):
            variables[entry["name"]] = substitute(entry.get("value", "1"))
    return variables, [substitute(word) for word in words]


@pytest.mark.parametrize("version", ["1.31", "1.37"])
def test_every_manifest_fits_the_api(version):
    documents = {str(d): d for folder in WORKLOADS for d in render(folder)}
    assert len(documents) == 12
    for document in documents.values():
        kubernetes_validate.validate(document, version, strict=True)


@pytest.mark.parametrize("folder", WORKLOADS)
def test_pods_are_restricted_and_bounded(folder):
    for pod in (template["spec"] for template in pods(folder)):
        (container,) = pod["containers"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert "memory" in container["resources"]["limits"]
        mounted = {mount["name"] for mount in container.get("volumeMounts", ())}
        assert mounted == {volume["name"] for volume in pod.get("volumes", ())}


@pytest.mark.parametrize("folder", ["base", "fit-multi-node"])
def test_each_selector_picks_one_kind_of_pod_and_its_ports(folder):
    for spec in (d["spec"] for d in render(folder) if "selector" in d["spec"]):
        labels = spec["selector"].get("matchLabels", spec["selector"])
        (pod,) = (p for p in pods(folder) if labels.items() <= p["metadata"]["labels"].items())
        names = {port["name"] for port in pod["spec"]["containers"][0].get("ports", ())}
        assert {port["targetPort"] for port in spec.get("ports", ())} <= names


@pytest.mark.parametrize(
    ("folder", "image", "device"), [("base", "cpu", "auto"), ("gpu", "gpu", "cuda")]
)
def test_the_deployment_agrees_with_the_servers_settings(folder, image, device, monkeypatch):
    pod = find(folder, "Deployment")["template"]["spec"]
    (container,) = pod["containers"]
    with monkeypatch.context() as patch:
        patch.setattr("os.environ", image_environment(image) | expand(container, [])[0])
        settings = ServerSettings.load()
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    assert ports == {"http": settings.port, "grpc": settings.grpc_port}
    assert (settings.host, settings.device, settings.api_key) == ("0.0.0.0", device, "1")
    assert ("nvidia.com/gpu" in container["resources"]["limits"]) == (device == "cuda")
    assert container["image"] == {"cpu": "eigenmap", "gpu": "eigenmap-gpu"}[image]
    mounts = {mount["mountPath"]: mount.get("readOnly") for mount in container["volumeMounts"]}
    assert mounts == {str(settings.models): True, "/tmp": None}
    (redis_port,) = find(folder, "Service", "eigenmap-redis")["ports"]
    assert settings.redis_url == f"redis://:1@eigenmap-redis:{redis_port['port']}"
    wait = int(container["lifecycle"]["preStop"]["exec"]["command"][-1])
    assert pod["terminationGracePeriodSeconds"] > wait + settings.grace_seconds
    assert pod["enableServiceLinks"] is False


@pytest.mark.parametrize(("folder", "gpus"), [("fit", 0), ("fit-gpu", 1), ("fit-multi-node", 1)])
def test_each_job_uses_its_gpus_and_publishes_where_the_servers_read(folder, gpus):
    from eigenmap_training.commands import fit

    pod = find(folder, "Job", "eigenmap-fit")["template"]["spec"]
    command, *words = pod["containers"][0]["args"]
    fit.add_arguments(parser := argparse.ArgumentParser())
    assert (command, str(parser.parse_args(words).out.parent)) == ("fit", "/models")
    assert pod["containers"][0]["resources"]["limits"].get("nvidia.com/gpu", 0) == gpus
    assert (getattr(parser.parse_args(words), "device", None) == "cuda") == bool(gpus)
    served = find("base", "Deployment")["template"]["spec"]["volumes"]
    assert next(v for v in pod["volumes"] if v["name"] == "models") in served


def test_the_multi_node_job_has_consistent_torchrun_arguments():
    from torch.distributed.run import parse_args

    job = find("fit-multi-node", "Job", "eigenmap-fit")
    pod = job["template"]["spec"]
    (container,) = pod["containers"]
    _, (program, *words) = expand(container, container["command"] + container["args"])
    run = parse_args(words)
    assert (program, run.module, run.training_script) == ("torchrun", True, "eigenmap")
    assert (run.node_rank, run.training_script_args) == (1, container["args"])
    assert int(run.nnodes) == job["completions"] == job["parallelism"]
    assert run.master_addr == f"eigenmap-fit-0.{pod['subdomain']}"
    assert find("fit-multi-node", "Service", pod["subdomain"])["clusterIP"] == "None"
