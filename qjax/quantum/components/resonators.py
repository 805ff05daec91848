"""Components with modes: cavities, amplifiers and mechanical resonators.

Every rate is an angular frequency. A decay rate κ is for energy: it is the full linewidth, and the
amplitude decays at κ/2.
"""

from collections.abc import Mapping
from typing import Any

from jaxtyping import ArrayLike

from qjax._checks import InputError, is_concrete
from qjax._names import find
from qjax.quantum.components.scattering import slh, with_baths
from qjax.quantum.drawing.origin import remembered
from qjax.quantum.network import Network
from qjax.quantum.values import array_module, non_negative, phasor, positive, real, root

ByPort = Mapping[str, ArrayLike] | ArrayLike

_KELVIN_SECONDS = 7.638232577577646e-12  # ħ / k_B


@remembered
def cavity(
    mirrors: ByPort,
    *,
    detuning: ArrayLike = 0.0,
    loss: ArrayLike | None = None,
    occupation: ArrayLike | None = None,
    phases: ByPort | None = None,
    gains: ByPort | None = None,
    gain_phases: ByPort | None = None,
    pump: ArrayLike = 0.0,
    pump_phase: ArrayLike = 0.0,
) -> Network:
    """One mode with H = Δ a†a + ½(iε e^{iψ} a†² + h.c.) and L = √κ e^{iφ} a + √g e^{iχ} a† at each mirror.

    Args:
        mirrors: κ by port name, or one number for a single port named "mirror".
        detuning: Δ, the cavity's frequency minus the carrier's.
        loss, occupation: the rate of internal loss, and the occupation of its bath.
        phases: φ by port name.
        gains, gain_phases: g and χ by port name, for a mirror that amplifies.
        pump, pump_phase: ε and ψ of a crystal inside; see `degenerate_amplifier`.
    """
    rates = _by_port(mirrors, "mirror")
    ports = tuple(rates)
    L = _amplitudes(ports, "mirrors", rates, "phases", phases)
    L_conjugate = _amplitudes(ports, "gains", gains, "gain_phases", gain_phases)
    baths = {}
    if loss is not None:
        ports, L, L_conjugate = (*ports, "loss"), [*L, root(non_negative("loss", loss))], [*L_conjugate, 0.0]
        baths["loss"] = 0.0 if occupation is None else occupation
    elif occupation is not None:
        raise InputError("occupation is that of the bath behind the internal loss. Give loss too.")
    squeezing = 1j * real("pump", pump) * phasor("pump_phase", pump_phase)
    return with_baths(_one_mode(ports, L, L_conjugate, real("detuning", detuning), squeezing), baths)


@remembered
def degenerate_amplifier(
    mirrors: ByPort,
    pump: ArrayLike,
    *,
    pump_phase: ArrayLike = 0.0,
    detuning: ArrayLike = 0.0,
    loss: ArrayLike | None = None,
) -> Network:
    """A `cavity` in which da/dt gains ε e^{iψ} a†, where ε is `pump` and ψ is `pump_phase`.

    With ψ = 0 it amplifies q and squeezes p. On resonance it is unstable once ε passes half the total κ.
    """
    return cavity(mirrors, detuning=detuning, loss=loss, pump=pump, pump_phase=pump_phase)


@remembered
def nondegenerate_amplifier(
    signal: ArrayLike,
    idler: ArrayLike,
    pump: ArrayLike,
    *,
    pump_phase: ArrayLike = 0.0,
    signal_detuning: ArrayLike = 0.0,
    idler_detuning: ArrayLike = 0.0,
    signal_loss: ArrayLike | None = None,
    idler_loss: ArrayLike | None = None,
) -> Network:
    """Modes a and b with H = iε e^{iψ} a†b† + h.c., where ε is `pump` and ψ is `pump_phase`.

    The modes and their ports are named "signal" and "idler", and the arguments of those names are the
    mirrors' rates. On resonance it is unstable once ε passes half the geometric mean of the total rates.
    """
    given = {"signal": signal, "idler": idler, "signal_loss": signal_loss, "idler_loss": idler_loss}
    amplitudes = {port: root(non_negative(port, rate)) for port, rate in given.items() if rate is not None}
    L = [[value, 0.0] if port.startswith("signal") else [0.0, value] for port, value in amplitudes.items()]
    H = [[real("signal_detuning", signal_detuning), 0.0], [0.0, real("idler_detuning", idler_detuning)]]
    pairs = 1j * real("pump", pump) * phasor("pump_phase", pump_phase)
    network = slh(
        None, L, H, None, [[0, pairs], [pairs, 0]], ports=tuple(amplitudes), modes=("signal", "idler")
    )
    return with_baths(network, {port: 0.0 for port in amplitudes if port.endswith("loss")})


@remembered
def mechanical_mode(
    frequency: ArrayLike,
    *,
    damping: ArrayLike | None = None,
    quality: ArrayLike | None = None,
    occupation: ArrayLike | None = None,
    temperature: ArrayLike | None = None,
    probes: ByPort | None = None,
    reference: ArrayLike | None = None,
) -> Network:
    """A resonator with H = Ω b†b, damped by L = √γ b into a thermal bath.

    Args:
        frequency: Ω. It is negative for a negative mass, such as an inverted spin, and 0 for a free mass.
        damping, quality: γ, or else |Ω|/γ.
        occupation, temperature: the bath's mean number of quanta, or else its temperature in kelvin, which
            needs Ω in rad/s. The bath is cold by default.
        probes: a rate k by port name, for beams that read the position through L = √k (b + b†), as a
            resonant cavity much faster than Ω does with k = 4g²/κ. One number gives a port named "probe".
        reference: a frequency ω₀ that takes the place of |Ω| in x = (b + b†) √(ħ / 2mω₀) and in the bath.
            A free mass needs one. Then H = ±(ω₀ p² + Ω² q² / ω₀) / 4, with the sign of Ω.
    """
    omega = real("frequency", frequency)
    scale, detuning, squeezing = _mechanical_energy(omega, reference)
    if reference is not None and quality is not None:
        raise InputError("quality has no meaning for a free mass, or beside reference. Give damping.")
    if (damping is None) == (quality is None):
        raise InputError("damping or quality must be given, and only one of them.")
    if occupation is not None and temperature is not None:
        raise InputError("occupation and temperature say the same thing. Give only one.")
    gamma = non_negative("damping", damping) if quality is None else scale / positive("quality", quality)
    if temperature is not None:
        occupation = _bose_einstein(scale, non_negative("temperature", temperature))
    rates = _by_port(probes, "probe")
    reads = [root(non_negative(f"probes.{port}", rate)) for port, rate in rates.items()]
    network = _one_mode((*rates, "bath"), [*reads, root(gamma)], [*reads, 0.0], detuning, squeezing)
    return with_baths(network, {"bath": 0.0 if occupation is None else occupation})


def _mechanical_energy(omega: Any, reference: ArrayLike | None) -> tuple[Any, Any, Any]:
    """The frequency of one quantum, and the factors of b†b and of ½(b†² + b²) in H."""
    if reference is None:
        if is_concrete(omega) and omega == 0:
            raise InputError(
                "frequency is 0, and a free mass has no frequency of its own to scale q and p. Add "
                "reference, a frequency ω₀ in the band of interest. A probe of rate k then has the "
                "ponderomotive gain 4kω₀/ω²."
            )
        return abs(omega), omega, 0.0
    scale = positive("reference", reference)
    sign, stiffness = array_module(omega).where(omega < 0, -1.0, 1.0), omega**2 / scale
    return scale, sign * (stiffness + scale) / 2, sign * (stiffness - scale) / 2


def _bose_einstein(omega: Any, temperature: Any) -> Any:
    if is_concrete(temperature) and temperature == 0:
        return 0.0
    xp, exponent = array_module(omega, temperature), _KELVIN_SECONDS * omega / temperature
    return -xp.exp(-exponent) / xp.expm1(-exponent)


def _one_mode(ports: tuple[str, ...], L: list, L_conjugate: list, frequency: Any, squeezing: Any) -> Network:
    direct, conjugate = (array_module(column).asarray(column)[:, None] for column in (L, L_conjugate))
    return slh(None, direct, frequency, conjugate, squeezing, ports=ports, modes=("mode",))


def _by_port(values: ByPort | None, only_port: str) -> dict[str, Any]:
    if values is None:
        return {}
    return dict(values) if isinstance(values, Mapping) else {only_port: values}


def _amplitudes(
    ports: tuple[str, ...], rate_name: str, rates: ByPort | None, phase_name: str, phases: ByPort | None
) -> list[Any]:
    """√rate exp(i phase) for each port, with zero for what is left out."""
    pairs = zip(ports, _in_order(ports, rate_name, rates), _in_order(ports, phase_name, phases), strict=True)
    return [
        root(non_negative(f"{rate_name}.{port}", rate)) * phasor(f"{phase_name}.{port}", phase)
        for port, rate, phase in pairs
    ]


def _in_order(ports: tuple[str, ...], name: str, values: ByPort | None) -> list[Any]:
    ordered: list[Any] = [0.0] * len(ports)
    if not (values is None or isinstance(values, Mapping) or len(ports) == 1):
        raise InputError(f"{name} must give a value for each mirror by its name: {', '.join(ports)}.")
    for port, value in _by_port(values, ports[0] if ports else "").items():
        try:
            ordered[find(port, ports, "mirror")] = value
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return ordered
