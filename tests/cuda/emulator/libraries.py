"""cuBLAS, CUB and Thrust, which come as machine code, in NumPy. Each call counts as one launch."""

import importlib.util
import math
import re
from pathlib import Path

import numpy as np

from tests.cuda.emulator import ledger, native
from tests.cuda.emulator.ledger import note
from tests.cuda.emulator.native import int32, put, succeed, view

CUBLAS_TYPES = {0: "f4", 1: "f8", 2: "f2"}
CUB_TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "c8", "c16", "?"]
CUB_REDUCTIONS = {0: np.sum, 1: np.min, 2: np.max, 7: np.prod}
CUB_PLACES = {3: np.argmin, 4: np.argmax}
CUB_SCANS = {5: np.cumsum, 6: np.cumprod}
CUB_WORKSPACE = 256


def install_cublas():
    (folder,) = importlib.util.find_spec("cupy_backends").submodule_search_locations
    (module,) = Path(folder, "cuda", "libs").glob("cublas.*.so")
    wanted = [row[-1].partition("@")[0] for row in native.symbols(module, "-D", "-u")]
    native.stub_library("libcublasLt.so.13", ["cublasLtGetVersion"], {})
    native.stub_library("libcublas.so.13", [n for n in wanted if n.startswith("cublas")], CUBLAS)


def install_cub_and_thrust():
    from cupy.cuda import cub, thrust

    for name, address in native.functions_in(cub).items():
        if found := re.fullmatch(r"_Z\d+cub_device_(\w+?)Pv[^.]*", name):
            function = (lambda: CUB_WORKSPACE) if "workspace" in found[1] else CUB.get(found[1])
            native.patch(address, function or native.missing(name))
    thrust.sort, thrust.argsort, thrust.lexsort = _sort, _argsort, _lexsort


def _matrix(address, rows, columns, leading, transposed, dtype):
    rows, columns = (columns, rows) if int32(transposed) else (rows, columns)
    leading, size = int32(leading), np.dtype(dtype).itemsize
    assert leading >= max(1, rows), "a bad leading dimension"
    values = view(address, (columns - 1) * leading + rows, dtype)
    matrix = np.lib.stride_tricks.as_strided(values, (rows, columns), (size, leading * size))
    return matrix.T if int32(transposed) else matrix


@np.errstate(all="ignore")
def _multiply(turn_a, turn_b, m, n, k, triples, lda, ldb, ldc, dtype):
    note("launch", "cuBLAS", ledger.current.cublas_stream)
    m, n, k = map(int32, (m, n, k))
    for a, b, c in triples:
        product = _matrix(a, m, k, lda, turn_a, dtype) @ _matrix(b, k, n, ldb, turn_b, dtype)
        _matrix(c, m, n, ldc, False, dtype)[...] = product


def _gemm(_, ta, tb, m, n, k, alpha, a, kind, lda, b, kind_b, ldb, beta, c, kind_c, ldc):
    _multiply(ta, tb, m, n, k, [(a, b, c)], lda, ldb, ldc, CUBLAS_TYPES[int32(kind)])


def _gemm_strided(
    _, ta, tb, m, n, k, alpha, a, kind, lda, step_a, b, kind_b, ldb, step_b,
    beta, c, kind_c, ldc, step_c, count,
):  # fmt: skip
    dtype = np.dtype(CUBLAS_TYPES[int32(kind)])
    offsets = range(0, int32(count) * dtype.itemsize, dtype.itemsize)
    triples = [(a + i * step_a, b + i * step_b, c + i * step_c) for i in offsets]
    _multiply(ta, tb, m, n, k, triples, lda, ldb, ldc, dtype)


def _gemm_batched(dtype):
    def gemm(_, ta, tb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc, count):
        triples = zip(*(view(each, int32(count), "u8").tolist() for each in (a, b, c)), strict=True)
        _multiply(ta, tb, m, n, k, triples, lda, ldb, ldc, dtype)

    return gemm


CUBLAS = {
    "cublasCreate_v2": native.create,
    "cublasDestroy_v2": succeed,
    "cublasGetMathMode": lambda _, out: put(out, 0),
    "cublasSetMathMode": succeed,
    "cublasSetStream_v2": lambda _, stream: setattr(ledger.current, "cublas_stream", stream),
    "cublasGetVersion_v2": lambda _, out: put(out, 130000),
    "cublasGetProperty": lambda _, out: put(out, 13),
    "cublasGemmEx": _gemm,
    "cublasGemmStridedBatchedEx": _gemm_strided,
    "cublasSgemmBatched": _gemm_batched("f4"),
    "cublasDgemmBatched": _gemm_batched("f8"),
}


def _cub_input(address, count, kind, stream):
    note("launch", "CUB", stream)
    return view(address, count, CUB_TYPES[int32(kind)])


def _reduce(workspace, size, x, out, n, stream, operation, kind):
    values, operation = _cub_input(x, int32(n), kind, stream), int32(operation)
    if operation in CUB_PLACES:
        return put(out, int(CUB_PLACES[operation](values)))
    with np.errstate(all="ignore"):
        view(out, 1, values.dtype)[0] = CUB_REDUCTIONS[operation](values)


def _reduce_rows(workspace, size, x, out, n, length, stream, operation, kind):
    values = _cub_input(x, int32(n) * int32(length), kind, stream).reshape(int32(n), -1)
    with np.errstate(all="ignore"):
        view(out, len(values), values.dtype)[:] = CUB_REDUCTIONS[int32(operation)](values, axis=1)


def _scan(workspace, size, x, out, n, stream, operation, kind):
    values = _cub_input(x, int32(n), kind, stream)
    view(out, len(values), values.dtype)[:] = CUB_SCANS[int32(operation)](values)


def _histogram(workspace, size, x, out, edges, low, high, n, stream, kind):
    bins = int32(edges) - 1
    view(out, bins, "i8")[:] = np.bincount(_cub_input(x, n, kind, stream), minlength=bins)


CUB = {
    "reduce": _reduce,
    "segmented_reduce": _reduce_rows,
    "scan": _scan,
    "histogram_even": _histogram,
}


def _thrust_input(address, shape, dtype):
    import cupy

    note("launch", "Thrust", cupy.cuda.get_current_stream().ptr)
    return view(address, math.prod(shape), dtype).reshape(shape)


def _sort(dtype, data, keys, shape):
    _thrust_input(data, shape, dtype).sort(kind="stable")


def _argsort(dtype, out, data, keys, shape):
    order = _thrust_input(data, shape, dtype).argsort(kind="stable")
    view(out, order.size, "i8")[:] = order.ravel()


def _lexsort(dtype, out, data, k, n):
    view(out, n, "i8")[:] = np.lexsort(_thrust_input(data, (k, n), dtype))
