import numpy as np

class Kernel:
    name: str
    signature: str
    def __call__(self, simd: int, *arguments: np.ndarray | float) -> float: ...

add_up_if_sound: Kernel
combination_costs: Kernel
correlate: Kernel
decode_cheaply: Kernel
demodulate: Kernel
encode_ldpc: Kernel
estimate: Kernel
expand_gains: Kernel
find_peaks: Kernel
fit_gains: Kernel
modulate_symbols: Kernel
propagate: Kernel
propagate_fading: Kernel
read_numbers: Kernel
remove_dc: Kernel
remove_tones: Kernel
smooth_phases: Kernel
weighted_sum: Kernel
write_mean: Kernel

def misalignment(array: np.ndarray) -> int: ...
