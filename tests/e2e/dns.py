"""A real name server for the test's own network: dnsmasq on `network.remote`, which asks nobody else."""

import re
import signal

import pytest
from harness import wait_until
from network import REMOTE


class NameServer:
    """Knows the records that a test sets, and says that no other name exists."""

    def __init__(self, ambit, machine, address=REMOTE, *options):
        self.records = {}
        self.hosts = ambit.write(ambit.base / f"dnsmasq-{address}.hosts", "")
        self.log = ambit.write(ambit.base / f"dnsmasq-{address}.log", "")
        self.process = machine.start(
            *"dnsmasq --keep-in-foreground --no-resolv --no-hosts --pid-file=".split(),
            *"--user=root --group=root --bind-interfaces --local=/#/ --log-queries".split(),
            f"--conf-file={ambit.write(ambit.base / 'dnsmasq.conf')}",
            f"--listen-address={address}",
            f"--addn-hosts={self.hosts}",
            f"--log-facility={self.log}",
            *options,
        )
        wait_until(self._loads, 30)

    def _loads(self):
        return self.log.read_text().count(f"read {self.hosts}")

    def set(self, name, *addresses):
        """Replaces the addresses of `name`, and returns once they are served."""
        self.records[name] = addresses
        self.hosts.write_text("".join(f"{a} {n}\n" for n, known in self.records.items() for a in known))
        before = self._loads()
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self._loads() > before, 30)

    def asked(self):
        """Every name that it has been asked about, in any type of query."""
        return set(re.findall(r"query\[[^]]*\] (.*) from ", self.log.read_text()))


@pytest.fixture
def dns(ambit, network):
    """The server that the host's resolv.conf names."""
    return NameServer(ambit, network.remote)
