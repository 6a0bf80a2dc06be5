"""Sizes past which distmud refuses at once. docs/formats.md has the main ones."""

from distmud.errors import InputError

SETTINGS_BYTES = 2**20
TEXT_BYTES = 256 * 2**20
ARRAY_BYTES = 2 * 2**30
USERS = 10_000
RESOURCES = 4_096
SATELLITES = 256
ORDER = 256
SYMBOLS = 10**10
BLOCK_SYMBOLS = 16_384
ROUNDS = 200
STEPS = 10_000
SHELL_SATELLITES = 200_000
CHANNEL_ENTRIES = 5 * 10**7
HYPOTHESES_PER_RESOURCE = 2**24
LINEAR_UNKNOWNS = 2_048
MILP_COLUMNS = 2 * 10**6
GRID_POINTS = 10_000
DRAWS = 100_000
SNR_DB = 120
DECODER_ITERATIONS = 10_000
DELAY_SYMBOLS = 140
FRAMES = 10**8
SEARCH_ENTRIES = 4 * 10**6
GRANT_ROWS = 100_000
GRANT_ENTRIES = 5 * 10**6
FRAME_BITS = 5 * 10**8
NETWORK_USERS = 150_000
NETWORK_SATELLITES = 2_000
NETWORK_PATHS = 25 * 10**5
JOINT_PATHS = 500_000
OPTIMISED_PATHS = 20_000


def require_at_most(what: str, value: float, limit: int, fix: str) -> None:
    if value > limit:
        raise InputError(f"{what} is {value:,.0f}, above the limit of {limit:,}. {fix}")
