"""The algebra of networks: concatenation, series and feedback."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import jax.scipy.linalg
import numpy as np
import scipy

from qjax import systems
from qjax._checks import InputError, is_concrete
from qjax._names import find, quote
from qjax.quantum.network import Network, quadratures
from qjax.quantum.values import array_module
from qjax.systems import StateSpace


def concatenate(*networks: Network, **named: Network) -> Network:
    """The networks side by side (⊞).

    Ports and modes take their network's keyword, or its position from 1, as a prefix: "first.left". A
    network's only mode takes the prefix as its whole name.
    """
    return join(_numbered(networks) | named)


def series(*networks: Network, **named: Network) -> Network:
    """The networks in the order that the light meets them, named as by `concatenate`.

    The outputs of each feed the inputs of the next, in order. Ports for loss and baths are passed over.
    """
    parts = _numbered(networks) | named
    joined = join(parts)
    links: dict[str, str] = {}
    for (name, part), (next_name, next_part) in pairwise(parts.items()):
        sources, sinks = part.open_outputs, next_part.open_inputs
        if len(sources) != len(sinks):
            raise InputError(
                f"series: network {name} has {len(sources)} outputs and network {next_name} has {len(sinks)} "
                "inputs. Pad one by concatenating it with phase_shifter(0), which is a plain wire."
            )
        links |= {f"{name}.{out}": f"{next_name}.{into}" for out, into in zip(sources, sinks, strict=True)}
    return _link(joined, links)


def feedback(network: Network, output: str | int, input: str | int) -> Network:
    """Feed one output back into one input, each given by its name or its position from 0."""
    _require_part("network", network)
    sources, sinks = network.open_outputs, network.open_inputs
    return _link(network, {sources[find(output, sources, "output")]: sinks[find(input, sinks, "input")]})


def join(parts: Mapping[str, Network]) -> Network:
    """`concatenate`, for any names."""
    if not parts:
        raise InputError("a network needs at least one component with a port or a mode.")
    for name, part in parts.items():
        _require_part(name, part)

    def qualified(attribute: str) -> list[str]:
        return [f"{name}.{port}" for name, part in parts.items() for port in getattr(part, attribute)]

    def stacked(*blocks: Any) -> Any:
        return (scipy.linalg if is_concrete(blocks) else jax.scipy.linalg).block_diag(*blocks)

    system, noise = jax.tree.map(stacked, *((part.system, part.noise) for part in parts.values()))
    return Network(
        StateSpace(system.A, system.B, system.C, system.D),
        qualified("inputs"),
        qualified("outputs"),
        [n if len(p.modes) == 1 else f"{n}.{mode}" for n, p in parts.items() for mode in p.modes],
        noise=noise,
        sealed_inputs=qualified("sealed_inputs"),
        sealed_outputs=qualified("sealed_outputs"),
        delays={f"{n}.{line}": time for n, p in parts.items() for line, time in p.delays.items()},
    )


def rewire(
    network: Network,
    links: Mapping[str, str],
    inputs: Sequence[tuple[str, str]],
    outputs: Sequence[tuple[str, str]],
    controller_fields: int = 0,
) -> Network:
    """Close `links` (output to input) and keep the other ports, each given as (old name, new name)."""
    kept = quadratures([network.inputs.index(old) for old, _ in inputs])
    columns = [*kept, *quadratures([network.inputs.index(name) for name in links.values()])]
    rows = quadratures([network.outputs.index(name) for name in (*(old for old, _ in outputs), *links)])
    system = network.system[rows, np.array(columns, int)]
    if links:
        width = 2 * len(links)
        _require_well_posed(system.D, width, list(links))
        system = systems.lft(system, StateSpace.static(np.eye(width)))
    return Network(
        system,
        [new for _, new in inputs],
        [new for _, new in outputs],
        network.modes,
        noise=array_module(network.noise).asarray(network.noise)[kept][:, kept],
        sealed_inputs=[new for old, new in inputs if old in network.sealed_inputs],
        sealed_outputs=[new for old, new in outputs if old in network.sealed_outputs],
        controller_fields=controller_fields,
        delays={new: network.delays[old] for old, new in inputs if old in network.delays},
    )


def _link(network: Network, links: Mapping[str, str]) -> Network:
    inputs = [(name, name) for name in network.inputs if name not in links.values()]
    return rewire(network, links, inputs, [(name, name) for name in network.outputs if name not in links])


def _require_well_posed(D: Any, width: int, sources: list[str]) -> None:
    if not is_concrete(D):
        return
    _, sizes, directions = np.linalg.svd(np.eye(width) - np.asarray(D)[-width:, -width:])
    if sizes[-1] < 1e-13:
        share = np.linalg.norm(directions[-1].reshape(-1, 2), axis=1)
        raise InputError(
            f"the loop through {sources[share.argmax()]} is ill-posed: light returns to itself with no loss, "
            "delay or change of phase. Add a phase shifter or a loss to the loop."
        )


def _numbered(networks: Sequence[Network]) -> dict[str, Network]:
    return {str(position + 1): network for position, network in enumerate(networks)}


def _require_part(name: str, part: Any) -> None:
    if not isinstance(part, Network):
        raise InputError(f"{name} must be a component or a Network, not {quote(part)}.")
    if part.controller_fields:
        raise InputError(f"{name} has a place for a controller. Close it first, or add the controller last.")
