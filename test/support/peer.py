"""The other side of a live test: real publishers and subscribers, and nodes as processes."""

import signal
import subprocess
import sys
import threading
import time
import uuid

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy

from percept_ros.ros.runtime import spin_until

OWN_TF = "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"


def wait_for(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


class Process:
    def __init__(self, command, log):
        self._log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(command, stdout=file, stderr=subprocess.STDOUT)

    @property
    def output(self):
        return self._log.read_text()

    def interrupt(self):
        self.popen.send_signal(signal.SIGINT)
        return self.popen.wait(30)


class Peer:
    def __init__(self, folder):
        self.namespace = f"/test_{uuid.uuid4().hex[:8]}"
        self.node = rclpy.create_node("peer", namespace=self.namespace)
        self._folder, self._processes = folder, []
        self.stop = threading.Event()
        self._thread = threading.Thread(target=spin_until, args=(self.node, self.stop))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        for process in self._processes:
            if process.popen.poll() is None:
                process.interrupt()
            print(process.output)
        self.stop.set()
        self._thread.join()
        self.node.destroy_node()

    def run(self, *command):
        log = self._folder / f"process{len(self._processes)}.log"
        self._processes.append(Process([str(part) for part in command], log))
        return self._processes[-1]

    def percept(self, *arguments, ros=()):
        """Starts a `percept` command in this namespace."""
        ros = ["--ros-args", "-r", f"__ns:={self.namespace}", *ros]
        return self.run(sys.executable, "-m", "percept_ros", *arguments, *ros)

    def start(self, name, *ros):
        """Starts a node, and waits until it says that it listens."""
        return self.start_all((name, *ros))[0]

    def start_all(self, *commands):
        processes = [self.percept("node", name, ros=ros) for name, *ros in commands]
        wait_for(lambda: all(" -> " in p.output or p.popen.poll() is not None for p in processes))
        return processes

    def collect(self, topic, message_type):
        """A list that fills with the topic's messages, once its publisher has been found."""
        messages = []
        self.node.create_subscription(message_type, topic, lambda m: messages.append(m), 2000)
        wait_for(lambda: self.node.count_publishers(topic))
        time.sleep(0.7)  # The publisher finds the subscriber a moment later.
        return messages

    def publisher(self, topic, message_type, reliable=True):
        """A publisher, once a subscriber has matched it."""
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=500, reliability=policy)
        publisher = self.node.create_publisher(message_type, topic, qos)
        wait_for(publisher.get_subscription_count)
        time.sleep(0.3)
        return publisher

    def status(self, node, condition):
        """The node's first report on /diagnostics that meets the condition, as one dictionary."""
        found = []

        def hear(report):
            for status in report.status:
                if status.name == f"{self.namespace}/{node}":
                    values = {pair.key: pair.value for pair in status.values}
                    values |= {"level": ord(status.level), "message": status.message}
                    found.extend([values] * bool(condition(values)))

        self.node.create_subscription(DiagnosticArray, "/diagnostics", hear, 50)
        wait_for(lambda: found)
        return found[0]

    def call(self, service, service_type, **request):
        client = self.node.create_client(service_type, service)
        assert client.wait_for_service(30)
        time.sleep(0.2)
        future = client.call_async(service_type.Request(**request))
        wait_for(future.done)
        return future.result()

    def set_parameter(self, node, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(f"{node}/set_parameters", SetParameters, parameters=parameters).results[0]
