"""The device on which a command computes."""

import re

from jaxorder.errors import InputError


def use_device(name: str | None) -> str:
    """Compute on the device named, or else on JAX's choice, and return a line that says which."""
    asked = re.fullmatch(r"(cpu|gpu|tpu)(?::(\d{1,9}))?", (name or "").strip().lower())
    if name is not None and not asked:
        raise InputError(f'--device "{name}" is not a device. Give cpu, gpu or tpu, or gpu:1.')
    import jax

    kind, number = (asked[1], int(asked[2] or 0)) if asked else (None, 0)
    try:
        devices = jax.local_devices(backend=kind)
    except (RuntimeError, AssertionError) as cause:  # the second if JAX_PLATFORMS leaves none
        what = f"--device {name}: JAX finds no {kind.upper()}" if kind else "JAX finds no device"
        remedy = ', or install its support (for NVIDIA, "jaxorder[cuda]")' if kind == "gpu" else ""
        raise InputError(
            f"{what} here. Use another --device, check JAX_PLATFORMS{remedy}."
            + (f"\nJAX says: {cause}" if str(cause) else "")
        ) from None
    names = [f"{device.platform}:{place}" for place, device in enumerate(devices)]
    if number >= len(devices):
        raise InputError(f"--device {name} is not here. Choose from {', '.join(names)}.")
    device = devices[number]
    jax.config.update("jax_default_device", device)
    model = "" if device.device_kind == device.platform else f" ({device.device_kind})"
    return f"Device: {names[number]}{model}"
