"""`model.classify` against the stock skl2onnx graph of the paper's PCA and SVM in onnxruntime."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import readoutd
from bench.baselines import fit_pca_svc, rows, stock_graph
from bench.figure import Figure, seconds_per_call
from readoutd.model.batch.threads import thread_limit

TARGETS = {("svm", 256): 30, ("svm", 1): 8, ("matched-filter", 256): 500, ("bank", 256): 100, ("bank", 1): 12}
METHODS = ("matched-filter", "svm", "bank")
COMPLEX_TARGETS = {("bank", 256): 150, ("bank", 1): 15, ("matched-filter", 256): 500, ("matched-filter", 1): 15}
LARGE_BATCH = 200_000


def as_complex(traces: np.ndarray) -> np.ndarray:
    return (traces[..., 0] + 1j * traces[..., 1]).astype(np.complex64)


def forms(traces: np.ndarray, size: int) -> dict[str, np.ndarray]:
    """The first ``size`` of some traces, as labs hold them."""
    real, field = traces[:256], as_complex(traces[:256])
    found = {
        "complex64": field,
        "complex128": field.astype(np.complex128),
        "int16": np.rint(real).astype(np.int16),
        "every other shot": np.repeat(field, 2, axis=0)[::2],
        "a slice of the samples": np.pad(field, [(0, 0), (10, 27)])[:, 10:-27],
        "one qubit of [shots, qubits, samples]": np.repeat(field[:, None], 5, axis=1)[:, 2],
        "Fortran order, as [samples, shots] transposed": np.asfortranarray(field),
        "float32 [shots, 2, samples] transposed": real.transpose(0, 2, 1).copy().transpose(0, 2, 1),
    }
    return {name: each[:size] for name, each in found.items()}


def form_figures(
    models: dict[str, readoutd.Model], stock: Callable[[np.ndarray], np.ndarray], traces: np.ndarray
) -> Iterator[Figure]:
    """The stock graph gets contiguous float32, and so pays nothing for any form."""
    for size in (256, 1):
        arrays, batch = forms(traces, size), "batches of 256" if size > 1 else "one shot"
        for method in ("bank", "matched-filter"):
            calls: dict[str, Callable[[], object]] = {
                form: partial(models[method].classify, each) for form, each in arrays.items()
            }
            seconds = seconds_per_call(calls | {"stock": partial(stock, rows(traces[:size]))}, rounds=15, block=0.02)
            for form in arrays:
                ratio = seconds["stock"] / seconds[form]
                target = COMPLEX_TARGETS[method, size] if form == "complex64" else None
                yield Figure(
                    f"`{method}`, {form}, {batch}",
                    f"{1e6 * seconds[form] / size:.3g} µs a shot: {ratio:.0f} times as fast",
                    f"stock graph, {1e6 * seconds['stock'] / size:.3g} µs",
                    *((f"{target} times", ratio >= target) if target else ()),
                )


def thread_figures(models: dict[str, readoutd.Model], traces: np.ndarray) -> Iterator[Figure]:
    if thread_limit(2) < 2:
        yield Figure("a large batch on two cores", "not measured: this process may use only one")
        return
    large = np.resize(as_complex(traces), (LARGE_BATCH, traces.shape[1]))
    for method, model in models.items():
        calls = {str(threads): partial(model.classify, large, threads=threads) for threads in (1, 2)}
        one, two = seconds_per_call(dict(calls), rounds=15).values()
        yield Figure(
            f"`{method}`, {LARGE_BATCH:,} shots of complex64 on two cores",
            f"{1e6 * two / LARGE_BATCH:.3g} µs a shot: {one / two:.2f} times as fast",
            f"one core, {1e6 * one / LARGE_BATCH:.3g} µs",
            "1.6 times",
            one >= 1.6 * two,
        )


def figures() -> Iterator[Figure]:
    shots, fresh = readoutd.simulate("paper", 25_600, seed=1), readoutd.simulate("paper", 100_000, seed=2)
    stock = stock_graph(fit_pca_svc(shots))
    models = {method: readoutd.train(shots, method) for method in METHODS}
    weights = models["matched-filter"].network.projection.weights[:, 0].copy()

    for size in (256, 1):
        traces = fresh.traces[:size].copy()
        calls: dict[str, Callable[[], object]] = {name: partial(each.classify, traces) for name, each in models.items()}
        calls |= {"stock": partial(stock, rows(traces)), "product": partial(np.matmul, rows(traces), weights)}
        micros = {name: 1e6 * seconds / size for name, seconds in seconds_per_call(calls, rounds=15).items()}
        batch = "batches of 256" if size > 1 else "one shot"
        for method in METHODS:
            ratio, target = micros["stock"] / micros[method], TARGETS.get((method, size))
            yield Figure(
                f"`{method}`, {batch}",
                f"{micros[method]:.3g} µs a shot: {ratio:.0f} times as fast",
                f"stock graph, {micros['stock']:.3g} µs",
                *((f"{target} times", ratio >= target) if target else ()),
            )
        yield Figure(
            f"`matched-filter` against one NumPy product, {batch}",
            f"{micros['matched-filter'] / micros['product']:.2f} times as long",
            f"{micros['product']:.3g} µs a shot",
        )

    yield from form_figures(models, stock, fresh.traces)
    yield from thread_figures(models, fresh.traces)

    for method, model in models.items():
        other = readoutd.load_model(model.content, "onnxruntime")
        differing = np.count_nonzero(model.classify(fresh).labels != other.classify(fresh).labels)
        measured = f"{differing} of {len(fresh):,} labels differ"
        yield Figure(f"`{method}`, numba against onnxruntime", measured, "", "0.01%", differing <= 1e-4 * len(fresh))
