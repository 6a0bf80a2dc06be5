"""The result of a run. Its attributes are the keys of its JSON; docs/formats.md explains each."""

from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from distmud.results.storage import FORMAT_VERSION, RESULT_FILE, Record, read_record

BOUND = "interference-free"  # its name where it stands beside the detectors
BY_THE_HOMES = "homes"  # stands for the method of allocation, where the coordinator knows no path
NOTHING_SENT = "No terminal sent a packet in this run"


class Satellite(Record):
    """As seen from the site at the start."""

    name: str
    elevation_deg: float
    azimuth_deg: float
    position_deg: tuple[float, float] | None = None  # the latitude and longitude below it


class Isl(Record):
    """A link of the first sky."""

    between: tuple[int, int]
    delay_ms: float


class AllocationResult(Record):
    """The first plan."""

    method: str
    matching: list[list[int]]
    sum_rate: float
    load: list[int]
    load_budget: list[int | None]
    satellites_per_user: int
    users_per_satellite: int
    status: str
    upper_bound: float | None
    history: list[float]
    relaxed_history: list[float]
    violations: list[str]
    underserved: list[int]
    homes: list[int | None] | None = None
    decode_budget: list[int | None] | None = None
    predicted_report_bytes: float | None = None
    targets: list[list[int]] | None = None  # by satellite, in a network, where `matching` is empty


class Frame(Record):
    """A frame's sizes."""

    payload_bits: int
    crc_bits: int
    code_bits: int
    data_symbols: int
    pilot_symbols: int
    seconds: float
    guard_s: float = 0.0  # of those
    padding_bits: int = 0  # with which the payload fills a transport block of NB-IoT


class Offset(Record):
    """The least and the most at one satellite, over the terminals that it hears."""

    delay_us: tuple[float, float]
    doppler_hz: tuple[float, float]


class ErrorCount(Record):
    """Of a receiver, or of the bound."""

    symbols: int
    bits: int
    bit_errors: int
    ber: float
    ber_interval: tuple[float, float]
    # With a code:
    packets: int | None = None
    packet_errors: int | None = None
    bler: float | None = None
    bler_interval: tuple[float, float] | None = None
    goodput_bps: float | None = None
    false_packets: int | None = None
    terminal_packet_errors: list[int] | None = None


class Actor(Record):
    """One satellite's work for one receiver."""

    name: str
    index: int | None
    pid: int
    node: str
    cpu_seconds: float
    process_cpu_seconds: float | None = None
    load: int
    load_budget: int | None
    demoted: int
    hypotheses: int
    peak_memory_mb: float
    alive: bool
    operations: int | None = None  # multiply-adds
    paths: float | None = None  # that it searched for or followed in a frame, on average
    path_budget: int | None = None

    @property
    def over_budget(self) -> float | None:
        """Its paths, as a multiple of its budget."""
        return None if self.paths is None or self.path_budget is None else self.paths / max(self.path_budget, 1)


class Latency(Record):
    """From a block's last sample to its decisions."""

    median: float
    p99: float


class LinkUse(Record):
    """One direction of one link."""

    sender: int
    receiver: int
    bytes: int
    utilisation: float
    demand: float


class Places(Record):
    """Where a receiver has found the senders of its right packets. The lists are by packet."""

    terminals: list[int]
    positions_deg: list[tuple[float, float]]
    radii_km: list[float]  # within which it expects each sender, at 95%
    errors_km: list[float]
    placed_share: float  # of its right packets
    median_error_km: float
    p95_error_km: float
    covered_share: float  # of the errors, that lie within their radii


class DetectorResult(ErrorCount):
    """One receiver's errors and costs."""

    schedule: str | None = None  # of its exchange of LLRs: "round-robin", "flooding", "requests" or "local"
    rounds: float
    isl_bytes: int
    isl_bytes_by_kind: dict[str, int] | None = None
    isl_mbps: float | None = None  # that a satellite sends on all its links, on average; relaying counts
    busiest_isl_mbps: float | None = None
    wall_seconds: float
    real_time_factor: float | None
    latency_ms: Latency
    latency_with_compute_ms: Latency
    p99_latency_ms_by_carriers: list[tuple[int, float]] | None = None
    messages: dict[str, int]
    links: list[LinkUse]
    partitioned_symbols: int
    decisions_sha256: str
    actors: list[Actor]
    misses: int | None = None
    false_alarms: int | None = None
    busiest_gops: float | None = None  # the busiest actor's billions of multiply-adds for each second of signal
    plans: int | None = None  # made from its measured gains
    last_matching: list[list[int]] | None = None
    places: Places | None = None

    @property
    def over_budget(self) -> float | None:
        """That of the actor that is furthest over."""
        return max((actor.over_budget for actor in self.actors if actor.over_budget is not None), default=None)

    @property
    def busiest_cpu_us(self) -> float:
        """The busiest actor's CPU time per symbol, in microseconds."""
        return max(actor.cpu_seconds for actor in self.actors) / max(self.symbols, 1) * 1e6


class Event(Record):
    """A fault, or what was done about one."""

    kind: str
    seconds: float
    symbols: int
    detail: str
    satellite: int | None = None
    matching: list[list[int]] | None = None


class Step(Record):
    """One instant of a pass."""

    seconds: float
    satellites: list[str]
    load: list[int]
    sum_rate: float
    handovers: int
    bits: int
    bit_errors: dict[str, int]
    ber: dict[str, float | None]  # None if nothing was sent
    ber_interval: dict[str, tuple[float, float]]
    home_moves: int | None = None
    packets: int | None = None
    packet_errors: dict[str, int] | None = None
    bler: dict[str, float | None] | None = None
    bler_interval: dict[str, tuple[float, float]] | None = None
    goodput_bps: dict[str, float] | None = None


class Calibration(Record):
    """The measured costs that turned a share of a core into budgets."""

    cpu_share: float
    rounds: int
    fixed_ns: list[float]
    hypothesis_ns: list[float]
    decode_ns: list[float] | None = None


class NetworkFacts(Record):
    """Of a run in which every satellite that hears a terminal takes part."""

    paths: int
    area_km2: float | None  # that the terminals cover, if they were drawn
    occupied_band_hz: float | None  # at a satellite, if the adjacent carriers are silent
    actors: int | None = None  # the processes that hosted the satellites


class Spectrogram(Record):
    """One cell's first frame of NB-IoT, in dB over the noise, by time and then by rising frequency."""

    receiver: str  # whose delivered packets are cancelled
    satellite: int
    own_terminals: int
    other_terminals: int
    seconds: float
    band_hz: float
    before_db: list[list[int]]
    after_db: list[list[int]]


class RunRecord(Record):
    """What a run measured: `result.detectors["hybrid"].ber`."""

    format_version: int = FORMAT_VERSION
    kind: Literal["run"] = "run"
    complete: bool
    versions: dict[str, str]
    scenario: dict[str, Any]
    time: str
    zenith_snr_db: float
    reference_altitude_km: float | None = None
    codebook_source: str | None = None
    terminals: list[str]
    terminal_positions_deg: list[tuple[float, float]] | None = None
    terminal_packets: list[int] | None = None
    turned_away: int | None = None  # in NB-IoT: the requests to send that no cell had room for, in all frames
    out_of_view: int | None = None  # and those that no cell heard
    frame: Frame | None = None
    outage_bler: float | None = None
    offsets: list[Offset] | None = None
    network: NetworkFacts | None = None
    spectrogram: Spectrogram | None = None
    satellites: list[Satellite]
    isls: list[Isl]
    allocation: AllocationResult
    allocation_seconds: float | None = None  # that the first plan took, with the loading of its solver
    interference_free: ErrorCount
    detectors: dict[str, DetectorResult]
    events: list[Event]
    timeline: list[Step]
    calibration: Calibration | None
    warnings: list[str]

    @property
    def signal_seconds(self) -> float:
        """How long the run's symbols last, with their pilots and guard times."""
        symbols = self.interference_free.symbols
        if self.frame:
            return symbols / self.frame.data_symbols * self.frame.seconds
        return float(symbols / self.scenario["run"]["symbol_rate_hz"])

    def packets_per_s(self, count: ErrorCount) -> float:
        """The packets that a receiver delivers in a second, for each satellite."""
        assert self.frame is not None
        return (count.goodput_bps or 0) / self.frame.payload_bits / len(self.satellites)

    def isl_mbps(self, detector: DetectorResult) -> float:
        """Its `isl_mbps`, which results before format version 4 lack."""
        return detector.isl_bytes * 8e-6 / max(self.signal_seconds, 1e-30) / len(self.satellites)

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a result's JSON file, or the folder that holds it."""
        return read_record(Path(path), cls, RESULT_FILE)
