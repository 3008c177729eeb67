"""HyperAgent on PyTorch. Nothing else in the package imports torch."""

try:
    import torch  # noqa: F401
except ModuleNotFoundError as error:
    if error.name not in ("torch", None):
        raise
    raise ModuleNotFoundError('the deep agent needs PyTorch: pip install "seqproj[torch]"', name="torch") from None
