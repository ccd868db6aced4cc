"""Hosts, racks, and the links that lead to them."""

from emulator.config.schema import Config
from emulator.engine.links import Host, Link


def network(config: Config) -> tuple[list[Host], list[Link]]:
    topology = config.topology
    of_hosts, of_racks = (
        [Link(f"{domain} {i}", bandwidth) if bandwidth else None for i in range(count)]
        for domain, count, bandwidth in (
            ("host", config.count_of("host"), topology.host_bandwidth),
            ("rack", config.count_of("rack"), topology.rack_bandwidth),
        )
    )
    hosts, rack_of = [], config.domain_of_nodes("rack")
    for number, link in enumerate(of_hosts):
        rack = rack_of[config.nodes_in("host", number)[0]]
        hosts.append(Host(number, rack, link, of_racks[rack]))
    return hosts, [link for link in of_hosts + of_racks if link]
