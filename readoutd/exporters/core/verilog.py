"""``--target verilog``: the core's sources, with a model's parameters, memories and test vectors."""

from collections.abc import Iterable, Sequence
from importlib.resources import files

import jinja2
import numpy as np

from readoutd.errors import ConfigError, ModelError
from readoutd.exporters.core import registers
from readoutd.exporters.core.filters import CoreFilters, filters_for, is_filter_bank, useful_filters
from readoutd.exporters.core.fixed import CODES, WRONG_LENGTH, Core, InputScale, quantise
from readoutd.exporters.cost import describe_cost, in_chunks
from readoutd.exporters.options import Export, ExportOptions, typical_traces
from readoutd.labels import NONE
from readoutd.model.model import Model
from readoutd.shots.shots import Shots

MOST_BITS = 16
MOST_SAMPLES = 2**16

_RTL = files("readoutd.exporters.core") / "rtl"
_HEADROOM = 3  # over the largest value in a few typical shots
_TEST_SHOTS = 48


def export_core(model: Model, options: ExportOptions) -> Export:
    """Export a model as the Verilog core, with its memories, test bench and README."""
    if options.if_frequency is not None:
        raise ConfigError("the core takes shots as the model does, so --if-frequency does not apply; leave it out")
    filters, scale, core = build_core(model, options)
    flags = f"--filters {core.filters} --bits {core.bits} --scale {scale.scale!r} --offset={_listed(scale.offset)}"
    notes = [
        f"core of {core.filters} filters (this model can use {useful_filters(model)}) with {core.bits}-bit "
        f"coefficients, for {core.samples}-sample shots; a label comes {latency(core)} clocks after the last",
        f"input: round((value − offset) × {scale.scale:g}) as signed 16 bits, with offset {_listed(scale.offset)}",
        f"to swap another model into this core, export it with {flags}",
    ]
    if model.info.method == "bank" and not is_filter_bank(model):
        notes.append("a one-sample bank has curved boundaries, so the core has the straight ones of its matched filter")
    warnings = []
    if options.shots is None:
        notes.append("give calibration shots with --data to see what the core's size and rounding cost")
    else:
        notes += _costs(model, options.shots, filters, scale, core)
    if clipped := _clipped_share(model, options.shots, scale):
        warnings.append(f"{clipped:.2%} of the shots reach beyond the 16-bit input; lower --scale, or set --offset")
    vectors = _test_shots(core, scale, typical_traces(model), options.shots)
    readme = _render("README.md", model=model, core=core, scale=scale, flags=flags, latency=latency(core))
    return Export(core_files(core, vectors) | {"README.md": readme}, notes, warnings)


def build_core(model: Model, options: ExportOptions) -> tuple[CoreFilters, InputScale, Core]:
    """The floating-point filters, the input scale and the quantised core for a model."""
    bits = MOST_BITS if options.bits is None else options.bits
    if not 2 <= bits <= MOST_BITS:
        raise ConfigError(f"--bits is {bits}, but must be from 2 to {MOST_BITS}")
    if model.info.samples > MOST_SAMPLES:
        raise ModelError(f"the core takes up to {MOST_SAMPLES:,} samples per shot; train a model on shorter traces")
    filters, scale = filters_for(model, options.filters), _input_scale(model, options)
    return filters, scale, quantise(filters, scale, bits)


def core_labels(core: Core, scale: InputScale, shots: Shots) -> np.ndarray:
    """The label that the core gives each shot."""
    return in_chunks(lambda traces: core.run(scale.codes(traces)).labels, shots)


def latency(core: Core) -> int:
    """The number of clocks from the edge that takes a shot's last sample to the first that can take its label."""
    return 6 + min(core.filters.bit_length(), 4)


def core_files(core: Core, shots: Sequence[np.ndarray]) -> dict[str, str]:
    """The files that a simulator or synthesis tool needs. ``shots`` are the test bench's, as codes, of any length."""
    writes = registers.writes(core)
    beats = [
        registers.pack_words(shot) | (np.arange(len(shot)) == len(shot) - 1).astype(np.int64) << 32 for shot in shots
    ]
    results = [core.run(shot[None]).words[0] if len(shot) == core.samples else WRONG_LENGTH for shot in shots]
    parameters = _render(
        "readoutd_parameters.vh", core=core, beats=sum(map(len, shots)), shots=len(shots), writes=len(writes)
    )
    memories = np.zeros((core.filters, 2 * registers.depth(core)), np.int64)
    memories[:, : core.samples] = registers.pack_words(core.coefficients, core.bits)
    return {
        **{
            name: (_RTL / name).read_text("utf-8")
            for name in sorted(e.name for e in _RTL.iterdir())
            if name[-2:] == ".v"
        },
        "readoutd_parameters.vh": parameters,
        **{f"filter_{n:03}.mem": _hex(words, core.quadratures * core.bits) for n, words in enumerate(memories, 1)},
        "load.mem": "".join(f"{address:08x} {word:08x}\n" for address, word in writes),
        "test_beats.mem": _hex(np.concatenate(beats), 33),
        "test_results.mem": _hex(results, 32),
    }


def _input_scale(model: Model, options: ExportOptions) -> InputScale:
    """Choose the offset and scale of the core's input, unless the options give them.

    ADC codes go in as they are, less 32768 if they are unsigned. Anything else is scaled by a power of two.
    """
    traces, adc_range = typical_traces(model), model.info.adc_range
    if options.scale is not None:
        return InputScale(options.offsets(model.info.quadratures), options.scale)
    if options.offset is None and np.array_equal(traces, np.rint(traces)):
        margin = 0.25 * np.ptp(traces)
        low, high = adc_range or (traces.min() - margin, traces.max() + margin)
        for offset in (0, -CODES.min):
            if CODES.min <= low - offset and high - offset <= CODES.max:
                return InputScale(np.full(model.info.quadratures, float(offset)), 1.0)
    offsets = options.offsets(model.info.quadratures)
    middle = traces.mean(axis=(0, 1))
    if options.offset is None and np.abs(middle).max() > 8 * np.abs(traces - middle).max() > 0:
        offsets = np.array([float(f"{value:.7g}") for value in middle])
    reach = _HEADROOM * np.abs(traces - offsets).max() or 1.0
    return InputScale(offsets, float(2.0 ** np.floor(np.log2(CODES.max / reach))))


def _costs(model: Model, shots: Shots, filters: CoreFilters, scale: InputScale, core: Core) -> list[str]:
    """Two sentences: the fidelity that the core loses in all, and the part of it that is due to rounding."""
    own = model.classify(shots).labels
    fixed = core_labels(core, scale, shots)
    unrounded = np.where(own == NONE, NONE, in_chunks(filters.start_states, shots))
    return [
        describe_cost(shots, ("the core", fixed), ("the model", own), model.info.states),
        describe_cost(shots, ("the core", fixed), ("its filters before rounding", unrounded), model.info.states),
    ]


def _clipped_share(model: Model, shots: Shots | None, scale: InputScale) -> float:
    def clipped(traces: np.ndarray) -> np.ndarray:
        return (np.abs((traces - scale.offset) * scale.scale + 0.5) > 0.5 - CODES.min).any(axis=(1, 2))

    return float(np.mean(clipped(typical_traces(model)) if shots is None else in_chunks(clipped, shots)))


def _test_shots(core: Core, scale: InputScale, typical: np.ndarray, given: Shots | None) -> list[np.ndarray]:
    """The test bench's shots, as codes.

    The user's shots, blends of typical ones that cross the boundaries, the extremes, and two of wrong length.
    """
    blends = np.tensordot(np.random.default_rng(0).dirichlet(np.full(len(typical), 0.4), _TEST_SHOTS), typical, 1)
    if given is not None:
        some = np.nan_to_num(given.traces[:: max(1, len(given) // _TEST_SHOTS) | 1][:_TEST_SHOTS].astype(np.float64))
        blends = np.concatenate([some, blends[: _TEST_SHOTS // 3]])
    shots = list(scale.codes(blends))
    highest = np.where(core.coefficients[0] < 0, CODES.min, CODES.max).astype(np.int16)
    wrong = [np.vstack([shots[0], shots[1][:1]]), shots[0][:-1]]
    return [shots[0], highest, ~highest, *(shot for shot in wrong if len(shot)), *shots[1:]]


def _render(name: str, **values: object) -> str:
    text = (_RTL / f"{name}.j2").read_text("utf-8")
    template = jinja2.Template(text, undefined=jinja2.StrictUndefined, keep_trailing_newline=True, trim_blocks=True)
    return template.render(registers=registers, **values)


def _hex(words: Iterable[int], bits: int) -> str:
    return "".join(f"{word:0{-(-bits // 4)}x}\n" for word in words)


def _listed(values: np.ndarray) -> str:
    return ",".join(f"{value:.10g}" for value in (values[:1] if np.ptp(values) == 0 else values))
