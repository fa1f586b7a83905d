"""A scenario file of the Network Attack Simulator, checked."""

import difflib
import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from decoyjax.errors import InputError, located, suggestion
from decoyjax.formats.limits import MAX_FACTS, check_count
from decoyjax.formats.settings import Probability
from decoyjax.schema import Amount, Schema

Address = tuple[int, int]
_ONE_SLIP = 0.75
"""The likeness from which an unknown key is taken for a mistyped one."""


def address(key: str) -> Address:
    """Read "(1, 0)". The simulator passes such keys to eval."""
    match = re.fullmatch(r"\s*\(\s*(\d{1,9})\s*,\s*(\d{1,9})\s*\)\s*", key)
    if not match:
        raise InputError(f"{key[:40]!r} is not a pair of numbers. Write it like (1, 0).")
    return int(match[1]), int(match[2])


def _by_address(table: Any) -> Any:
    """Spell each key one way, so that (1,0) and (1, 0) meet."""
    if not isinstance(table, dict):
        return {} if table is None else table
    respelt = {}
    for key, value in table.items():
        if str(address(key)) in respelt:
            raise InputError(f"{key} stands twice. Remove one.")
        respelt[str(address(key))] = value
    return respelt


def _any_if_none(name: Any) -> Any:
    return None if isinstance(name, str) and name.lower() == "none" else name


Names = Annotated[list[str], BeforeValidator(lambda names: [] if names is None else names)]
Requirement = Annotated[str | None, BeforeValidator(_any_if_none)]
Firewall = Annotated[dict[str, Names], BeforeValidator(_by_address)]


class _Entry(Schema):
    """Every value arrives as text. Like the simulator, entries may carry notes of their own."""

    model_config = ConfigDict(strict=False, extra="ignore")


class Attack(_Entry):
    os: Requirement
    prob: Probability
    cost: Amount
    access: Literal["user", "root", "1", "2"]

    @property
    def gives_root(self) -> bool:
        return self.access in ("root", "2")


class Exploit(Attack):
    service: str


class Escalation(Attack):
    process: Requirement


class Host(_Entry):
    os: str
    services: Names
    processes: Names
    name: Any = None
    value: float = 0.0
    firewall: Firewall = Field(default_factory=dict)
    """The services that each source host is denied."""

    @model_validator(mode="before")
    @classmethod
    def _firewall_is_spelt_right(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key != "firewall" and difflib.get_close_matches(
                key.lower(), ["firewall"], 1, _ONE_SLIP
            ):
                raise ValueError(f"unknown key {key!r}. Did you mean 'firewall'?")
        return data


class Scenario(_Entry):
    model_config = ConfigDict(extra="forbid")

    subnets: list[Annotated[int, Field(ge=1)]]
    topology: list[list[Annotated[int, Field(ge=0, le=1)]]]
    sensitive_hosts: Annotated[dict[str, Amount], BeforeValidator(_by_address)]
    os: Names
    services: Names
    processes: Names = Field(default_factory=list)
    exploits: dict[str, Exploit]
    privilege_escalation: Annotated[
        dict[str, Escalation], BeforeValidator(lambda table: table or {})
    ] = Field(default_factory=dict)
    host_configurations: Annotated[dict[str, Host], BeforeValidator(_by_address)]
    firewall: Firewall
    """The services that may pass from one subnet to another."""

    # These matter only to an attacker who has to discover the network.
    service_scan_cost: Any = None
    os_scan_cost: Any = None
    subnet_scan_cost: Any = None
    process_scan_cost: Any = None
    step_limit: Any = None
    address_space_bounds: Any = None

    @model_validator(mode="before")
    @classmethod
    def _is_stock(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if not difflib.get_close_matches(key.lower(), cls.model_fields, 1, _ONE_SLIP):
                raise ValueError(
                    f"unknown key {key[:40]!r}. It is not in stock NASim, and a fork's additions "
                    "are not read, so remove it. Honeypots go in the problem file, as "
                    "defense.decoys or defense.candidates."
                )
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_count(sum(self.subnets), MAX_FACTS // 2, "hosts")
        self._check_network()
        self._check_hosts()
        for name in self.exploits.keys() & self.privilege_escalation.keys():
            raise InputError(f"{name!r} is both an exploit and an escalation. Rename one.")
        for name, exploit in self.exploits.items():
            _check_known(f"exploits.{name}", [exploit.service], self.services, "services")
            _check_known(f"exploits.{name}", [exploit.os], self.os, "os")
        for name, escalation in self.privilege_escalation.items():
            place = f"privilege_escalation.{name}"
            _check_known(place, [escalation.process], self.processes, "processes")
            _check_known(place, [escalation.os], self.os, "os")
        return self

    def addresses(self) -> list[Address]:
        return [(i, host) for i, size in enumerate(self.subnets, 1) for host in range(size)]

    def connects(self, source: int, subnet: int) -> bool:
        """As in the simulator, a subnet is public by its own row, and not by the internet's."""
        return bool(self.topology[source][subnet] if source else self.topology[subnet][0])

    def _check_network(self) -> None:
        size = len(self.subnets) + 1
        if len(self.topology) != size or any(len(row) != size for row in self.topology):
            raise InputError(
                f"topology should be {size} x {size}. Give it a row and a column for the "
                "internet and for each subnet."
            )
        for key, services in self.firewall.items():
            if max(address(key)) >= size:
                raise InputError(f"firewall: {key} is no pair of subnets. Use 0 to {size - 1}.")
            _check_known(f"firewall.{key}", services, self.services, "services")
        for source in range(size):
            for subnet in range(1, size):
                linked = source != subnet and self.connects(source, subnet)
                if linked and str((source, subnet)) not in self.firewall:
                    raise InputError(
                        f"firewall has no entry for the connected subnets {source, subnet}. "
                        "Add one, with [] if nothing may pass."
                    )

    def _check_hosts(self) -> None:
        hosts = dict.fromkeys(map(str, self.addresses()))
        _check_known("sensitive_hosts", self.sensitive_hosts, hosts, "subnets")
        _check_known("host_configurations", self.host_configurations, hosts, "subnets")
        for key in hosts:
            if key not in self.host_configurations:
                raise InputError(f"host_configurations has no entry for {key}. Add one.")
            host, place = self.host_configurations[key], f"host_configurations.{key}"
            denied = [service for each in host.firewall.values() for service in each]
            _check_known(place, [host.os], self.os, "os")
            _check_known(place, host.services + denied, self.services, "services")
            _check_known(place, host.processes, self.processes, "processes")
            _check_known(f"{place}.firewall", host.firewall, hosts, "subnets")


def _check_known(place: str, names: Iterable[str | None], known: Iterable[str], key: str) -> None:
    with located(place):
        for name in names:
            if name is not None and name not in known:
                raise InputError(f"{name!r} is not in {key}. {suggestion(name, known)}")
