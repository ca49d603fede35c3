"""A real Kubernetes control plane with the Dask operator, and one node whose kubelet is ours."""

import json
import secrets
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

from tests.processes import wait_until
from tests.real_clusters.conda_forge import installed

# Kubernetes refuses 127.0.0.1 for itself and for pods, so the namespace's loopback gets a second.
ADDRESS = "10.99.0.1"
IMAGE = "registry.example.org/scanlab:latest"  # as in the bundled config
_KINDS = "daskclusters,daskworkergroups,daskautoscalers,deployments,replicasets,pods,services"
_CONTROLLERS = "deployment,replicaset,garbagecollector,serviceaccount,endpoint"


class ControlPlane(ExitStack):
    """Closing it kills all of its programs, and the pods."""

    def __init__(self, network, folder):
        super().__init__()
        self._network, self.folder = network, folder
        self.environment = {"KUBECONFIG": str(folder / "kubeconfig")}
        self._kubectl = installed("kubernetes-client", "kubectl")

    def start(self):
        self._network.run("ip", "address", "add", f"{ADDRESS}/32", "dev", "lo", check=True)
        self._write_credentials()
        self._start_the_api_server()
        (package,) = find_spec("dask_kubernetes").submodule_search_locations
        definitions = Path(package, "operator/deployment/helm/dask-kubernetes-operator/crds")
        self.kubectl("create", "-f", definitions)
        self.kubectl("wait", "--for=condition=Established", "--timeout=120s", "crd", "--all")
        common = f"--kubeconfig={self.folder}/kubeconfig", "--leader-elect=false", "--secure-port=0"
        self._start_part("kube-controller-manager", *common, f"--controllers={_CONTROLLERS}")
        self._start_part("kube-scheduler", *common)
        (self.folder / "hosts").write_text("127.0.0.1 localhost\n")
        kubelet = Path(__file__).with_name("kubelet.py")
        self.kubelet = self._start_inside("kubelet", "-P", kubelet, self.folder, ADDRESS, IMAGE)
        operator = "-m", "kopf", "run", "-m", "dask_kubernetes.operator.controller"
        self._start_inside("operator", *operator, "--all-namespaces", "--standalone")
        wait_until(lambda: self.get("nodes") and self.get("serviceaccounts"))
        wait_until(lambda: "authentication has finished" in self.log("operator"))

    def kubectl(self, *arguments):
        done = self._try_kubectl(*arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def get(self, kinds, *flags):
        return json.loads(self.kubectl("get", kinds, *flags, "--output=json"))["items"]

    def left(self):
        """Name every object and process that a run has made, and that is still there."""
        objects = [f"{each['kind']}/{each['metadata']['name']}" for each in self.get(_KINDS)]
        objects.remove("Service/kubernetes")
        return objects + self.kubelet.children(recursive=True)

    @contextmanager
    def never_running(self):
        """Have the API server refuse a Dask cluster the phase "Running"."""
        policy = Path(__file__).with_name("never_running.yaml")
        self.kubectl("create", "-f", policy)
        try:
            yield
        finally:
            self.kubectl("delete", "-f", policy)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def _try_kubectl(self, *arguments):
        cache = f"--cache-dir={self.folder}/kubectl"
        return self._network.run(self._kubectl, cache, *arguments, env=self.environment)

    def _write_credentials(self):
        request = "openssl req -x509 -newkey rsa:2048 -nodes -keyout server.key -out server.crt"
        names = "-subj", "/CN=kubernetes", "-addext", f"subjectAltName=IP:{ADDRESS}"
        subprocess.run([*request.split(), *names], cwd=self.folder, check=True, capture_output=True)
        token = secrets.token_hex()
        (self.folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
        server = {
            "server": f"https://{ADDRESS}:6443",
            "certificate-authority": str(self.folder / "server.crt"),
        }
        context = {"cluster": "test", "user": "admin", "namespace": "default"}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": server}],
            "users": [{"name": "admin", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": context}],
            "current-context": "test",
        }
        (self.folder / "kubeconfig").write_text(json.dumps(config))

    def _start_the_api_server(self):
        etcd = "http://127.0.0.1:2379"
        self._start(
            "etcd",
            installed("etcd", "etcd"),
            "--data-dir=etcd",
            f"--listen-client-urls={etcd}",
            f"--advertise-client-urls={etcd}",
            "--listen-peer-urls=http://127.0.0.1:2380",
        )
        self._start_part(
            "kube-apiserver",
            f"--etcd-servers={etcd}",
            f"--bind-address={ADDRESS}",
            f"--advertise-address={ADDRESS}",
            "--tls-cert-file=server.crt",
            "--tls-private-key-file=server.key",
            "--token-auth-file=tokens.csv",
            "--authorization-mode=RBAC",
            "--service-cluster-ip-range=10.96.0.0/24",
            "--service-account-issuer=https://kubernetes.default.svc",
            "--service-account-key-file=server.crt",
            "--service-account-signing-key-file=server.key",
            "--kubelet-preferred-address-types=InternalIP",
            # No controller watches the node's health here, so none would lift the taint.
            "--disable-admission-plugins=TaintNodesByCondition",
        )
        wait_until(lambda: self._try_kubectl("get", "--raw=/readyz").returncode == 0)

    def _start_part(self, program, *flags):
        self._start(program, installed("kubernetes-server", program), *flags)

    def _start_inside(self, name, *arguments):
        """Start Python with a private view of /etc/hosts, which has the cluster's services.

        The driver has no such view, so it must forward a port, as it would from a laptop.
        """
        script = 'mount --bind hosts /etc/hosts && exec "$@"'
        private = "unshare", "--mount", "--propagation=private", "sh", "-c", script, "sh"
        return self._start(name, *private, sys.executable, *arguments)

    def _start(self, name, *line):
        options = {"log": self.folder / f"{name}.log", "env": self.environment, "cwd": self.folder}
        return self.enter_context(self._network.started(*line, **options))
