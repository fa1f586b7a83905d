"""NASim scenarios: each host has two facts, access and root."""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from decoyjax.errors import located
from decoyjax.formats import notices
from decoyjax.formats.facts.model import FactModel, Rule, check_probabilities
from decoyjax.formats.facts.plain_yaml import parse_yaml
from decoyjax.formats.facts.scenario import Address, Attack, Scenario, address
from decoyjax.formats.limits import MAX_RULES, check_count
from decoyjax.formats.settings import ModelSettings
from decoyjax.formats.text import read_settings_text

log = notices.logger(__name__)


def read_nasim(path: Path, settings: ModelSettings) -> FactModel:
    text = read_settings_text(path, settings.encoding)
    with located(path):
        scenario = Scenario.parse(parse_yaml(text))
        attacks = [*scenario.exploits, *scenario.privilege_escalation]
        check_count(len(attacks) * sum(scenario.subnets), MAX_RULES, "pairs of attack and host")
        hosts = _host_names(scenario)
        kinds = ["access", "root", *attacks]
        names = {_at(kind, host): f"{kind}({hosts[host]})" for host in hosts for kind in kinds}
        own = {name: action for action, name in names.items()}
        chances = {own.get(name, name): chance for name, chance in settings.probabilities.items()}
        network = _Network(scenario, chances)
        rules = [rule for host in network.access for rule in network.rules_against(host)]
        groups: dict[str, list[str]] = {name: [] for name in attacks}
        for action in dict.fromkeys(rule.action for rule in rules):
            groups[action.rpartition("(")[0]].append(action)
        check_probabilities(chances, [*groups, *(rule.action for rule in rules)])
    _report_one_way(scenario, path)
    targets = {_at("root", address(key)): value for key, value in scenario.sensitive_hosts.items()}
    return FactModel(
        facts=[_at(level, host) for host in network.access for level in ("access", "root")],
        rules=rules,
        groups=groups,
        hosts=[str(host) for host in network.access for _ in ("access", "root")],
        goals=list(targets),
        lures=_lures(scenario, rules),
        places=[_at("access", host) for host in network.access],
        fixable=[*(rule.action for rule in rules), *attacks],
        targets=targets,
        implied={access + 1: access for access in network.access.values()},
        names=names,
        notes=_notes(scenario),
        usual={k: x.prob for k, x in (scenario.exploits | scenario.privilege_escalation).items()},
    )


def _host_names(scenario: Scenario) -> dict[Address, str]:
    """The hosts that have a name. One that is not unique keeps its address beside it."""
    given = {address(key): setup.name for key, setup in scenario.host_configurations.items()}
    names = {host: " ".join(x.split()) for host, x in given.items() if isinstance(x, str)}
    names = {host: name.replace(" + ", "+") for host, name in names.items() if name}
    uses = Counter([*names.values(), *(f"{subnet},{number}" for subnet, number in given)])
    return {
        host: name if uses[name] == 1 else f"{name} at {host[0]},{host[1]}"
        for host, name in names.items()
    }


def _report_one_way(scenario: Scenario, path: Path) -> None:
    for subnet, row in enumerate(scenario.topology):
        if row[0] != scenario.topology[0][subnet]:
            log.warning(
                f"{path}: the topology links subnet {subnet} and the internet one way only. As in "
                f"NASim its own row decides, so it is {'public' if row[0] else 'not public'}."
            )


def _notes(scenario: Scenario) -> list[str]:
    setups = scenario.host_configurations
    valued = [key for key in setups if setups[key].value and key not in scenario.sensitive_hosts]
    note = (
        f"Hosts that have a value but are not sensitive: {len(valued):,}. NASim pays that value "
        "on the way. Here only a target or a decoy pays, and ends the attack."
    )
    return [note] if valued else []


def _at(name: str, host: Address) -> str:
    return f"{name}({host[0]},{host[1]})"


def _lures(scenario: Scenario, rules: list[Rule]) -> list[str]:
    """The most that can be gained on each of NASim's honeypots, which have a value below 0."""
    gained = {fact for rule in rules for fact in (rule.fact, *rule.also)}
    value = {
        _at("root" if 2 * number + 1 in gained else "access", host): setup.value
        for number, host in enumerate(scenario.addresses())
        for setup in [scenario.host_configurations[str(host)]]
        if setup.value < 0 and 2 * number in gained and str(host) not in scenario.sensitive_hosts
    }
    return sorted(value, key=value.__getitem__)


class _Network:
    def __init__(self, scenario: Scenario, probabilities: dict[str, float]) -> None:
        self.scenario, self.probabilities = scenario, probabilities
        self.access = {host: 2 * number for number, host in enumerate(scenario.addresses())}
        """Each host's access fact. Its root fact is the next."""
        self.senders = cache(self._senders)

    def rules_against(self, host: Address) -> Iterator[Rule]:
        setup = self.scenario.host_configurations[str(host)]
        access, root = self.access[host], self.access[host] + 1
        for name, exploit in self.scenario.exploits.items():
            if exploit.service not in setup.services or exploit.os not in (None, setup.os):
                continue
            sources = self._sources(host, exploit.service)
            if sources is None:
                continue
            rule = self._rule(name, exploit, host)._replace(any_of=sources)
            yield rule._replace(fact=access, also=(root,) if exploit.gives_root else ())
            if exploit.gives_root:
                # On a compromised host an exploit cannot fail, unless the attacker lacks it.
                lacks = exploit.prob and not rule.probability
                yield rule._replace(all_of=(access,), probability=float(not lacks), certain=True)
        for name, escalation in self.scenario.privilege_escalation.items():
            fits = escalation.process in (None, *setup.processes)
            if escalation.gives_root and fits and escalation.os in (None, setup.os):
                yield self._rule(name, escalation, host)._replace(all_of=(access,))

    def _rule(self, name: str, attack: Attack, host: Address) -> Rule:
        """A rule that gains root on `host` with no conditions."""
        action = _at(name, host)
        probability = self.probabilities.get(action, self.probabilities.get(name, attack.prob))
        return Rule(action, self.access[host] + 1, probability, attack.cost)

    def _sources(self, host: Address, service: str) -> tuple[int, ...] | None:
        """The hosts that can reach the service: () if the internet can, and None if none can."""
        if self._passes(0, host[0], service):
            return ()
        denials = self.scenario.host_configurations[str(host)].firewall
        denied = {self.access[address(key)] for key in denials if service in denials[key]}
        senders = self.senders(host[0], service)
        return (
            tuple(each for each in senders if each not in denied) if denied else senders
        ) or None

    def _senders(self, subnet: int, service: str) -> tuple[int, ...]:
        subnets = range(len(self.scenario.topology))
        allowed = {source for source in subnets if self._passes(source, subnet, service)}
        return tuple(fact for host, fact in self.access.items() if host[0] in allowed)

    def _passes(self, source: int, subnet: int, service: str) -> bool:
        if source == subnet:
            return True
        connected = self.scenario.connects(source, subnet)
        return connected and service in self.scenario.firewall[str((source, subnet))]
