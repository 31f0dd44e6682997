"""Prometheus metrics, drawn from the published messages."""

import errno

from bci_stream.errors import NotYetError, UserError
from bci_stream.events import Command, Decision, Message, Shift, Status
from bci_stream.extras import optional

_LATENCY_BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5)


class Metrics:
    def __init__(self, host: str, port: int, keep_waiting: bool) -> None:
        optional("prometheus_client", "Serving metrics", "prometheus-client")
        import prometheus_client as prometheus

        registry = prometheus.CollectorRegistry()

        def counter(name: str, about: str, *labels: str) -> prometheus.Counter:
            return prometheus.Counter(name, about, labels, "bci_stream", registry=registry)

        def gauge(name: str, about: str) -> prometheus.Gauge:
            return prometheus.Gauge(name, about, (), "bci_stream", registry=registry)

        self.latency = prometheus.Histogram(
            "bci_stream_latency_seconds",
            "From a window's last sample arriving to its decision leaving",
            buckets=_LATENCY_BUCKETS_S,
            registry=registry,
        )
        self._decisions = counter("decisions", "Decisions, withheld or not")
        self._withheld = counter("withheld_decisions", "Decisions without a label")
        self._commands = counter("commands", "Commands, by action", "action")
        self._lost = counter("lost_samples", "Samples that never came")
        self._stages = {
            "warning": counter("shift_warnings", "Warnings from the EWMA chart"),
            "confirmed": counter("shifts", "Confirmed shifts"),
            "rejected": counter("rejected_retrainings", "Retrainings that failed a check"),
            "retrained": counter("retrainings", "Finished retrainings"),
            "failed": counter("failed_retrainings", "Failed retrainings"),
        }
        self._rate = gauge("delivered_hz", "The measured sampling rate")
        self._ready = gauge("ready", "1 while fresh, usable EEG flows")
        self._armed = gauge("armed", "1 while armed")
        self._lost_before = 0
        try:
            self._server, _ = prometheus.start_http_server(port, host, registry)
        except OSError as error:
            may_come = keep_waiting and error.errno == errno.EADDRNOTAVAIL
            raise (NotYetError if may_come else UserError)(
                f"Cannot serve metrics on {host}:{port}: {error.strerror}. Change metrics_port."
            ) from error

    def count(self, message: Message) -> None:
        if isinstance(message, Status):
            self._rate.set(message.delivered_hz or 0)
            self._ready.set(message.state == "ready")
            self._armed.set(message.armed)
            self._lost.inc(max(0, message.lost_samples - self._lost_before))
            self._lost_before = message.lost_samples
        elif isinstance(message, Decision):
            self._decisions.inc()
            self._withheld.inc(message.label is None)
        elif isinstance(message, Command):
            self._commands.labels(message.action).inc()
        elif isinstance(message, Shift):
            self._stages[message.stage].inc()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
