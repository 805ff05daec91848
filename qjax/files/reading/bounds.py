"""The largest input that qjax reads, and the version of its file formats."""

from qjax._checks import InputError

FORMAT = 1

JSON_BYTES = 32 * 2**20
TOML_BYTES = 2**20
ARRAY_FILE_BYTES = 256 * 2**20  # a .mat or .npz file, both as stored and unpacked
MAGNITUDE = 1e100  # so that no product of a few numbers overflows
NESTING = 16
VALUES = 4_000_000
CONTAINERS = 100_000
VARIABLES = 4096
SYSTEM_SIZE = 2048  # states, inputs or outputs of a system
PROBLEM_SIZE = 512  # the same, of a plant or weight
CONTROLLER_MODES = 64
COMPONENTS = 256


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} is above the limit of {limit:,}.")


def require_matrix_size(name: str, shape: tuple[int, ...], limit: int = SYSTEM_SIZE) -> None:
    if len(shape) > 2 or min(shape, default=0) < 0:
        raise InputError(f"{name} must be a matrix, not an array of shape {shape}.")
    if max(shape, default=0) > limit:
        raise InputError(f"{name} has shape {shape}, above the limit of {limit} states, inputs or outputs.")


def require_known_format(version: int) -> int:
    if version > FORMAT:
        raise InputError(f"this qjax reads format {FORMAT}, and the file has format {version}. Upgrade qjax.")
    if version < 1:
        raise InputError(f"there is no format {version}. Set format to {FORMAT}.")
    return version
