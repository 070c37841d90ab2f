"""The numpy backend: a ball tree, walked by vectorised Numba kernels on a pool of threads."""


def vector_bits() -> int:
    """Return the width of the vector registers that the kernels are compiled for."""
    from llvmlite import binding
    from numba import config

    features = vars(config)["CPU_FEATURES"]
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    enabled = features.split(",")
    return 512 if "+avx512f" in enabled else 256 if "+avx" in enabled else 128
