"""Finds OpenCL devices, and the one that a user means."""

import pyopencl as cl

from aircomp.errors import InputError


def all_devices() -> dict[str, cl.Device]:
    """By "platform:device" number. A platform that fails to answer is passed over."""
    found: dict[str, cl.Device] = {}
    try:
        platforms = cl.get_platforms()
    except cl.Error:
        return {}
    for p, platform in enumerate(platforms):
        try:
            found |= {f"{p}:{d}": device for d, device in enumerate(platform.get_devices())}
        except cl.Error:
            continue
    return found


def is_gpu(device: cl.Device) -> bool:
    return bool(device.type & cl.device_type.GPU)


def matching_devices(wanted: str) -> list[cl.Device]:
    """Devices by number or by part of their own or their platform's name, GPUs first."""
    devices, wanted = all_devices(), wanted.strip().lower()
    if not devices:
        raise InputError(
            "no OpenCL device was found; install your GPU vendor's OpenCL driver, or for the CPU "
            "Debian's pocl-opencl-icd or `pip install 'pyopencl[pocl]'`"
        )
    if wanted in devices:
        return [devices[wanted]]
    names = {
        number: f"{d.name.strip()} ({d.platform.name.strip()})" for number, d in devices.items()
    }
    matches = [
        devices[n] for n, name in names.items() if wanted == "auto" or wanted in name.lower()
    ]
    if not matches:
        listing = "; ".join(f"{number} {name}" for number, name in names.items())
        raise InputError(
            f"no OpenCL device matches {wanted!r}; give the number or name of: {listing}"
        )
    return sorted(matches, key=lambda device: not is_gpu(device))
