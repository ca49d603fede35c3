"""Stands in for the kubelet of one node, and starts the pods' commands as processes.

    python kubelet.py FOLDER ADDRESS IMAGE

It reports on pods, restarts them, and serves the API server's requests to forward a port. IMAGE is
the only image that it can "pull". It also stands in for the cluster's DNS, by writing the names of
services to FOLDER/hosts. All pods share one network, so only one Dask cluster can run at a time.
"""

import asyncio
import os
import re
import signal
import ssl
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import aiohttp
import kr8s
from aiohttp import web
from kr8s.asyncio.objects import Node

PORT = 10250


class Kubelet:
    def __init__(self, folder, address, image):
        self.folder, self.address, self.image = folder, address, image
        self.processes = {}  # by the pod's name

    async def serve(self):
        application = web.Application()
        application.router.add_get("/portForward/{namespace}/{pod}", forward_port)
        application.router.add_get("/containerLogs/{namespace}/{pod}/{container}", self.send_log)
        await (runner := web.AppRunner(application)).setup()
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(self.folder / "server.crt", self.folder / "server.key")
        await web.TCPSite(runner, self.address, PORT, ssl_context=tls).start()
        await self.register()
        while True:
            await self.publish_services()
            pods = [pod async for pod in kr8s.asyncio.get("pods") if pod.spec.get("nodeName")]
            for pod in pods:
                with suppress(kr8s.NotFoundError):
                    await self.tend(pod)
            await asyncio.sleep(0.5)

    async def register(self):
        room = {"cpu": "8", "memory": "32Gi", "pods": "20"}
        status = {
            "capacity": room,
            "allocatable": room,
            "conditions": [{"type": "Ready", "status": "True"}],
            "addresses": [{"type": "InternalIP", "address": self.address}],
            "daemonEndpoints": {"kubeletEndpoint": {"Port": PORT}},
        }
        await (await Node({"metadata": {"name": "node"}, "status": status})).create()

    async def publish_services(self):
        lines = ["127.0.0.1 localhost\n"]
        async for service in kr8s.asyncio.get("services"):
            name = f"{service.name}.{service.namespace}"
            lines.append(f"{self.address} {name} {name}.svc.cluster.local\n")
        if (self.folder / "hosts").read_text() != "".join(lines):
            (self.folder / "hosts").write_text("".join(lines))

    async def tend(self, pod):
        (container,) = pod.raw["spec"]["containers"]
        if "deletionTimestamp" in pod.metadata:
            self.stop(pod.name)
            await pod.delete(grace_period=0, force=True)
        elif container["image"] != self.image:
            message = f'Back-off pulling image "{container["image"]}"'
            waiting = {"reason": "ImagePullBackOff", "message": message}
            await self.report(pod, "Pending", {"waiting": waiting}, is_ready=False)
        else:
            if pod.name not in self.processes or self.processes[pod.name].poll() is not None:
                self.start(pod.name, container)
            await self.report(pod, "Running", {"running": {}}, await self.is_ready(container))

    def start(self, name, container):
        given = {each["name"]: each.get("value", "") for each in container.get("env", [])}
        line = [
            re.sub(r"\$\((\w+)\)", lambda found: given[found[1]], word)
            for word in container.get("command", []) + container["args"]
        ]
        inherited = {key: value for key, value in os.environ.items() if key != "KUBECONFIG"}
        with (self.folder / f"pod-{name}.log").open("a") as log:
            self.processes[name] = subprocess.Popen(
                line, env=inherited | given, stdout=log, stderr=log, start_new_session=True
            )

    def stop(self, name):
        if (process := self.processes.pop(name, None)) is not None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    async def is_ready(self, container):
        if (probe := container.get("readinessProbe", {}).get("httpGet")) is None:
            return True
        ports = {each["name"]: each["containerPort"] for each in container["ports"]}
        url = f"http://{self.address}:{ports[probe['port']]}{probe['path']}"
        try:
            async with aiohttp.request("GET", url) as reply:
                return reply.ok
        except aiohttp.ClientError:
            return False

    async def report(self, pod, phase, state, is_ready):
        (container,) = pod.raw["spec"]["containers"]
        of_container = {"name": container["name"], "image": container["image"], "state": state}
        status = {
            "phase": phase,
            "podIP": self.address,
            "conditions": [
                {"type": kind, "status": str(is_ready)} for kind in ("Ready", "ContainersReady")
            ],
            "containerStatuses": [of_container | {"ready": is_ready}],
        }
        known = pod.raw["status"].get("containerStatuses", [{}])[0]
        if (known.get("state", {}).keys(), known.get("ready")) != (state.keys(), is_ready):
            await pod.patch({"status": status}, subresource="status")

    async def send_log(self, request):
        return web.Response(text=(self.folder / f"pod-{request.match_info['pod']}.log").read_text())


async def forward_port(request):
    """Speak the kubelet's protocol, in which a message's first byte is 0 for data, 1 for errors."""
    port = int(request.query["port"])
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    socket = web.WebSocketResponse(protocols=["v4.channel.k8s.io"], max_msg_size=0)
    await socket.prepare(request)
    for channel in (b"\0", b"\1"):
        await socket.send_bytes(channel + port.to_bytes(2, "little"))

    async def answer():
        with suppress(ConnectionError):
            while data := await reader.read(2**16):
                await socket.send_bytes(b"\0" + data)
        await socket.close()

    answering = asyncio.create_task(answer())
    async for message in socket:
        if message.type == aiohttp.WSMsgType.BINARY:
            writer.write(message.data[1:])
    answering.cancel()
    writer.close()
    return socket


if __name__ == "__main__":
    asyncio.run(Kubelet(Path(sys.argv[1]), *sys.argv[2:]).serve())
